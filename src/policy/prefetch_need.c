/* An idle phase (Papathanasiou and Scott, rule 5' and 4.6): when it may begin, when it must end. */
#include "policy/prefetch_state.h"

/* Extents that are not held can leave the cache unannounced. */
#define COVER_TRUSTED_FOR MINUTE

/* One may be a top-up that met a full cache. */
#define FRUITLESS_BURSTS_MAX 2

/* Extents [first, end) of a file are cached. */
struct cover {
    uint64_t node;
    uint64_t first;
    uint64_t end;
};

/* The first extent of the run that is not cached, or its end. The search may stop at `limit`. */
static uint64_t find_gap(struct prefetcher *prefetcher, const struct prefetch_view *view,
                         const struct run *run, int64_t limit)
{
    struct extent_key key = {run->file.node, run_first_index(run)};
    struct cover *cover = g_hash_table_lookup(prefetcher->covered, &key.node);

    if (!cover) {
        cover = g_new0(struct cover, 1);
        cover->node = key.node;
        g_hash_table_add(prefetcher->covered, cover);
    }
    if (key.index < cover->first || key.index > cover->end)
        cover->first = cover->end = key.index;
    key.index = cover->end;
    while (key.index < run_end_index(run) && run_due(run, key.index) < limit &&
           (awaited_find(&prefetcher->awaited, key) || view->is_cached(view->context, key)))
        key.index++;
    cover->end = key.index;
    return key.index;
}

void prefetcher_note_gap(struct prefetcher *prefetcher, struct extent_key key)
{
    struct cover *cover = g_hash_table_lookup(prefetcher->covered, &key.node);

    if (cover && key.index >= cover->first && key.index < cover->end)
        cover->end = key.index;
}

/* When the first of the runs meets a gap, leaving out those that do before `after`. */
static int64_t first_gap(struct prefetcher *prefetcher, const struct prefetch_view *view,
                         const GArray *runs, int64_t after, int64_t limit)
{
    int64_t first = NEVER;

    if (prefetcher->now - prefetcher->covered_since > COVER_TRUSTED_FOR) {
        g_hash_table_remove_all(prefetcher->covered);
        prefetcher->covered_since = prefetcher->now;
    }
    for (unsigned i = 0; i < runs->len; i++) {
        const struct run *run = &g_array_index(runs, struct run, i);

        if (run->file.disk != view->disk || run->start >= limit)
            continue;
        uint64_t gap = find_gap(prefetcher, view, run, limit);
        int64_t due = run_due(run, gap);
        if (gap < run_end_index(run) && due >= after && due < limit)
            first = limit = due;
    }
    return first;
}

static GArray *stream_runs(const struct streams *streams, unsigned tag, int64_t now)
{
    GArray *runs = g_array_new(FALSE, FALSE, sizeof(struct run));

    for (unsigned i = 0; i < streams->count; i++)
        if (streams->all[i].file.disk == tag && stream_is_live(streams, &streams->all[i], now))
            stream_add_runs(&streams->all[i], NEVER, runs);
    return runs;
}

/* Once a plan has had its chance at a hint, only a reader that keeps to its times earns a wake. */
static bool may_wake_for(const struct prefetch_disk *disk, const struct hinted *hinted, int64_t now)
{
    if (!hinted->is_planned)
        return true;
    if (!disk->last_plan.is_followed || hinted->position_due < disk->last_plan.made_at)
        return false;
    if (hinted->first > now)
        return true;
    return hinted->is_timed && hinted->pattern != HINT_RANDOM &&
           now <= hinted->position_due + disk->outlook.break_even;
}

static int64_t hint_need(struct prefetcher *prefetcher, const struct prefetch_view *view,
                         int64_t now)
{
    const struct prefetch_disk *disk = prefetcher_disk(prefetcher, view->disk);
    uint64_t depth = depth_for(&prefetcher->depth, view, prefetcher->awaited.bytes);
    g_autoptr(GArray) fresh = g_array_new(FALSE, FALSE, sizeof(struct run));
    g_autoptr(GArray) planned = g_array_new(FALSE, FALSE, sizeof(struct run));

    if (depth < EXTENT_SIZE)
        return NEVER;
    for (GList *link = prefetcher->hints.by_age.head; link; link = link->next) {
        const struct hinted *hinted = link->data;

        if (hinted->file.disk == view->disk && !hinted_is_stalled(hinted, now) &&
            may_wake_for(disk, hinted, now))
            hinted_add_runs(hinted, depth, now, hinted->is_planned ? planned : fresh);
    }
    /* Where more is due at once than the depth holds, another burst would do no better. */
    int64_t after =
        disk->last_plan.was_cut_short ? disk->last_plan.made_at + view->break_even : INT64_MIN;
    int64_t need = first_gap(prefetcher, view, fresh, INT64_MIN, NEVER);
    int64_t planned_need = first_gap(prefetcher, view, planned, after, need);
    return MIN(need, planned_need);
}

int64_t prefetcher_next_need(struct prefetcher *prefetcher, const struct prefetch_view *view,
                             int64_t now)
{
    struct prefetch_disk *disk = prefetcher_look(prefetcher, view, now);

    if (disk->fruitless_bursts >= FRUITLESS_BURSTS_MAX)
        return NEVER;
    g_autoptr(GArray) runs = stream_runs(&prefetcher->streams, view->disk, now);
    int64_t need = hint_need(prefetcher, view, now);

    disk->stream_need = first_gap(prefetcher, view, runs, INT64_MIN, NEVER);
    return MAX(MIN(need, disk->stream_need), now);
}

static bool is_served_until(struct prefetcher *prefetcher, const struct prefetch_view *view,
                            int64_t until, int64_t now)
{
    const struct prefetch_disk *disk = prefetcher_disk(prefetcher, view->disk);
    g_autoptr(GArray) runs = stream_runs(&prefetcher->streams, view->disk, now);
    g_autoptr(GArray) unpaced = g_array_new(FALSE, FALSE, sizeof(struct run));
    bool has_reader = runs->len > 0;

    for (GList *link = prefetcher->hints.by_age.head; link; link = link->next) {
        const struct hinted *hinted = link->data;

        if (hinted->file.disk != view->disk || hinted_is_stalled(hinted, now))
            continue;
        has_reader |= disk->serves_hints;
        if (hinted->first > until)
            continue;
        /* Where the pace is a guess, any gap may be met at any moment. */
        bool is_paced = hinted->pattern == HINT_SEQUENTIAL && hinted->is_timed;
        bool is_streamed = hinted->pattern != HINT_RANDOM &&
                           streams_foretell(&prefetcher->streams,
                                            (struct extent_key){hinted->file.node,
                                                                hinted->position / EXTENT_SIZE});
        hinted_add_runs(hinted, UINT64_MAX, now, is_paced || is_streamed ? runs : unpaced);
    }
    return has_reader && first_gap(prefetcher, view, runs, INT64_MIN, until) == NEVER &&
           first_gap(prefetcher, view, unpaced, INT64_MIN, NEVER) == NEVER;
}

bool prefetcher_advises_stop(struct prefetcher *prefetcher, const struct prefetch_view *view,
                             int64_t now)
{
    struct prefetch_disk *disk = prefetcher_look(prefetcher, view, now);

    if (disk->wants_plan || !outlook_is_calm(&disk->outlook, now) ||
        !is_served_until(prefetcher, view, now + view->break_even, now))
        return false;
    outlook_promise(&disk->outlook, now);
    return outlook_is_trusted(&disk->outlook);
}

void prefetcher_note_stop(struct prefetcher *prefetcher, const struct prefetch_view *view,
                          bool predicted, int64_t now)
{
    struct prefetch_disk *disk = prefetcher_look(prefetcher, view, now);

    if (predicted)
        disk->outlook.promised_at = now;
    if (disk->fetches_at_stop != prefetcher->fetches)
        disk->fruitless_bursts = 0;
    else
        disk->fruitless_bursts += disk->asked_for_any;
    disk->fetches_at_stop = prefetcher->fetches;
    disk->asked_for_any = false;
    disk->is_stopped = disk->epoch_is_over = true;
    disk->serves_hints = false;
    disk->stream_need = NEVER;
    g_hash_table_remove_all(prefetcher->covered);
}

void prefetcher_end_idle(struct prefetcher *prefetcher, unsigned tag, bool is_bump, int64_t now)
{
    struct prefetch_disk *disk = prefetcher_disk(prefetcher, tag);

    outlook_judge(&disk->outlook, now);
    if (disk->is_stopped && prefetcher_stream_rate(prefetcher, tag, now) > 0) {
        if (is_bump)
            outlook_note_bump(&disk->outlook);
        else
            outlook_note_hole(&disk->outlook, now);
    }
    disk->is_stopped = false;
}
