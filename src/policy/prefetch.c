/* Turns reads and hints into schedules, and says when they call for a plan. */
#include "policy/prefetch_state.h"

/* Until a view tells: SmartSaver's USB stick. */
#define ASSUMED_WRITE_RATE 8e6

/* A stream that speeds up by more than this would run dry long before the others. */
#define REPLAN_RATIO 1.5

struct prefetcher *prefetcher_create(void)
{
    struct prefetcher *prefetcher = g_new0(struct prefetcher, 1);

    prefetcher->streams.rate_limit = ASSUMED_WRITE_RATE;
    hints_init(&prefetcher->hints);
    awaited_init(&prefetcher->awaited);
    depth_init(&prefetcher->depth);
    prefetcher->disks = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    prefetcher->covered = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    return prefetcher;
}

void prefetcher_destroy(struct prefetcher *prefetcher)
{
    if (!prefetcher)
        return;
    streams_clear(&prefetcher->streams);
    hints_clear(&prefetcher->hints);
    awaited_clear(&prefetcher->awaited);
    depth_clear(&prefetcher->depth);
    g_hash_table_unref(prefetcher->disks);
    g_hash_table_unref(prefetcher->covered);
    g_free(prefetcher);
}

struct prefetch_disk *prefetcher_disk(struct prefetcher *prefetcher, unsigned tag)
{
    struct prefetch_disk *disk = g_hash_table_lookup(prefetcher->disks, GUINT_TO_POINTER(tag));

    if (disk)
        return disk;
    disk = g_new0(struct prefetch_disk, 1);
    outlook_init(&disk->outlook);
    disk->stream_need = NEVER;
    disk->last_plan.made_at = NEVER;
    g_hash_table_insert(prefetcher->disks, GUINT_TO_POINTER(tag), disk);
    return disk;
}

void prefetcher_advance(struct prefetcher *prefetcher, int64_t now)
{
    prefetcher->now = now;
    streams_prune(&prefetcher->streams, now);
    hints_prune(&prefetcher->hints, now);
}

struct prefetch_disk *prefetcher_look(struct prefetcher *prefetcher,
                                      const struct prefetch_view *view, int64_t now)
{
    struct prefetch_disk *disk = prefetcher_disk(prefetcher, view->disk);
    uint64_t depth = depth_for(&prefetcher->depth, view, prefetcher->awaited.bytes);
    /* Any faster, and the whole depth would not last for break-even. */
    double lasting = (double)depth * SECOND / (double)MAX(view->break_even, 1);

    prefetcher_advance(prefetcher, now);
    disk->outlook.break_even = view->break_even;
    prefetcher->streams.rate_limit =
        depth < EXTENT_SIZE ? 0 : MIN((double)view->write_rate, lasting);
    return disk;
}

double prefetcher_stream_rate(const struct prefetcher *prefetcher, unsigned tag, int64_t now)
{
    const struct streams *streams = &prefetcher->streams;
    double rate = 0;

    for (unsigned i = 0; i < streams->count; i++)
        if (streams->all[i].file.disk == tag && stream_is_live(streams, &streams->all[i], now))
            rate += streams->all[i].meter.rate;
    return rate;
}

static bool is_only_stream(const struct streams *streams, const struct stream *stream)
{
    for (const struct stream *other = streams->all; other < streams->all + streams->count; other++)
        if (other != stream && other->file.disk == stream->file.disk &&
            stream_is_paced(streams, other))
            return false;
    return true;
}

void prefetcher_note_read(struct prefetcher *prefetcher, struct prefetch_file file, uint64_t offset,
                          uint64_t length, int64_t now)
{
    struct prefetch_disk *disk = prefetcher_disk(prefetcher, file.disk);
    struct streams *streams = &prefetcher->streams;

    if (offset >= file.size || length == 0)
        return;
    length = MIN(length, file.size - offset);
    prefetcher_advance(prefetcher, now);

    struct hinted *hinted = hints_find(&prefetcher->hints, file.node);
    if (hinted) {
        bool has_followers = hinted_note_read(hinted, offset, length, now);

        disk->wants_plan |= has_followers && disk->last_plan.was_cut_short;
        disk->serves_hints = disk->last_plan.is_followed = true;
    }
    struct stream *stream = streams_note_read(streams, file, offset, length, now);
    if (!stream || !stream_is_paced(streams, stream))
        return;
    disk->last_plan.is_followed = true;
    disk->wants_plan |= stream->meter.rate > REPLAN_RATIO * stream->planned_rate;
    if (stream->planned_rate > 0)
        return;
    outlook_explain(&disk->outlook, file.node);
    if (is_only_stream(streams, stream))
        outlook_reset_prefetch_time(&disk->outlook);
}

void prefetcher_note_hint(struct prefetcher *prefetcher, struct prefetch_file file,
                          const struct hint *hint, int64_t start, int64_t now)
{
    struct prefetch_disk *disk = prefetcher_disk(prefetcher, file.disk);

    prefetcher_advance(prefetcher, now);
    hints_add(&prefetcher->hints, file, hint, start, now);
    if (hint->pattern == HINT_WRITE || hint->pattern == HINT_CREATE)
        return;
    outlook_explain(&disk->outlook, file.node);
    disk->wants_plan = disk->serves_hints = true;
}

bool prefetcher_has_hint(const struct prefetcher *prefetcher, uint64_t node)
{
    return hints_find(&prefetcher->hints, node) != NULL;
}

void prefetcher_forget_file(struct prefetcher *prefetcher, uint64_t node)
{
    streams_forget_file(&prefetcher->streams, node);
    hints_remove(&prefetcher->hints, node);
    awaited_release_file(&prefetcher->awaited, node);
    g_hash_table_remove(prefetcher->covered, &node);
}

uint64_t prefetcher_next_played(struct prefetcher *prefetcher)
{
    struct streams *streams = &prefetcher->streams;

    for (struct stream *stream = streams->all; stream < streams->all + streams->count; stream++) {
        if (stream->asked_for_successors || stream->file_grows ||
            !stream_is_live(streams, stream, prefetcher->now) ||
            hinted_is_reread(hints_find(&prefetcher->hints, stream->file.node)))
            continue;
        stream->asked_for_successors = true;
        return stream->file.node;
    }
    return 0;
}

void prefetcher_set_successors(struct prefetcher *prefetcher, uint64_t node,
                               const struct prefetch_file *files, unsigned count)
{
    struct streams *streams = &prefetcher->streams;

    for (struct stream *stream = streams->all; stream < streams->all + streams->count; stream++) {
        if (stream->file.node != node || !stream_is_paced(streams, stream))
            continue;
        /* A stream that came here from its predecessor has been planned for. */
        if (count > 0 && !stream_has_successors(stream))
            prefetcher_disk(prefetcher, stream->file.disk)->wants_plan = true;
        stream_set_successors(stream, files, count);
    }
}

bool prefetcher_wants_plan(const struct prefetcher *prefetcher, unsigned disk)
{
    const struct prefetch_disk *found =
        g_hash_table_lookup(prefetcher->disks, GUINT_TO_POINTER(disk));

    return found && found->wants_plan;
}

struct prefetch_summary prefetcher_summary(const struct prefetcher *prefetcher)
{
    struct prefetch_summary summary = {
        .hints = prefetcher->hints.by_age.length,
        .held_bytes = prefetcher->awaited.bytes,
        .depth = prefetcher->depth.bytes,
    };

    for (unsigned i = 0; i < prefetcher->streams.count; i++)
        summary.streams += stream_is_paced(&prefetcher->streams, &prefetcher->streams.all[i]);
    for (unsigned i = 0; i < MISS_CLASS_COUNT; i++)
        summary.misses[i] = prefetcher->misses[i];
    return summary;
}
