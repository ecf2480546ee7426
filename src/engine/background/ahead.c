#include "engine/background/ahead.h"

#include "catalog/extents.h"
#include "catalog/holds.h"
#include "engine/background/fill.h"
#include "engine/background/media.h"
#include "engine/core/exclusions.h"
#include "engine/core/route.h"

/* What the cache is taken to accept each second; the page cache hides a stick's true rate. */
#define FLASH_WRITE_RATE (8 * 1000 * 1000)
#define RAM_WRITE_RATE   (32 * 1000 * 1000)

/* A spin-up begins this long before its own duration would require. */
#define LEAD_MARGIN (3 * SECOND)

#define LOOK_INTERVAL SECOND

/* After a burst that could fetch nothing, a need is left to its reader's miss for this long. */
#define FUTILE_PAUSE (60 * SECOND)

/* A spent extent that is read again after this long was wanted after all. */
#define SPENT_GRACE (5 * SECOND)

static struct prefetch_file file_of(const struct node *node)
{
    return (struct prefetch_file){node->id, node->attr.size, stamp_disk(&node->stamp)};
}

static bool is_cached(void *context, struct extent_key key)
{
    struct catalog *catalog = context;
    const struct node *node = nodes_peek(catalog, key.node);
    struct store_ref ref;

    /* Beyond the floor there is nothing that the disk could give. */
    if (holds_find(catalog, key) || (node && key.index * EXTENT_SIZE >= node_floor(node)))
        return true;
    return catalog->has_store ? extents_find(catalog, key, &ref) : ram_contains(catalog->ram, key);
}

static struct prefetch_view view_of(struct spindle *spindle)
{
    struct catalog *catalog = spindle->catalog;
    const struct spindown_config *config = &spindle->config->spindown;
    const uint64_t *held = catalog->holds->cost;
    struct prefetch_view view = {
        .disk = spindle->in_catalog->tag,
        .break_even = profile_break_even(&config->profile),
        .capacity = ram_capacity(catalog->ram),
        .free = ram_spare(catalog->ram),
        .write_rate = RAM_WRITE_RATE,
        .is_cached = is_cached,
        .context = catalog,
    };

    /* Where wear sets the timeout, no shorter rest is worth a stop either. */
    if (config->timeout == SPINDOWN_AUTO)
        view.break_even = MAX(view.break_even, config->profile.least_timeout);
    if (catalog->has_store) {
        view.capacity = catalog->capacity - MIN(held[HOLD_PINNED], catalog->capacity);
        view.free = catalog->capacity -
                    MIN(extents_total_cost(catalog) - held[HOLD_SPENT], catalog->capacity);
        view.write_rate = FLASH_WRITE_RATE;
    }
    return view;
}

static void want(struct spindle *spindle)
{
    spindle->ahead.wanted = true;
    engine_wake(&spindle->engine->fill.worker);
}

/* A new stream or hint is served now if the disk spins, and otherwise has its need worked out. */
static void follow_up(struct spindle *spindle)
{
    int64_t now = clock_now();

    if (spindle->ahead.wanted ||
        !prefetcher_wants_plan(spindle->catalog->prefetcher, spindle->in_catalog->tag))
        return;
    /* The wish stands for as long as the disk sleeps, and need not be passed on at every read. */
    if (power_get(spindle->disk).asleep && now - spindle->ahead.asked_at < LOOK_INTERVAL)
        return;
    spindle->ahead.asked_at = now;
    want(spindle);
    spindle->ahead.looked_at = 0;
    engine_wake(&spindle->epoch.worker);
}

void ahead_disclose(struct engine *engine, struct node *node, const struct hint *hint,
                    int64_t start)
{
    struct spindle *spindle = engine_spindle_of(engine, node);

    if (!spindle || exclusions_match(engine, node))
        return;
    /* Writing needs nothing from the disk but room in the journal, which a drain makes now. */
    if (hint->pattern == HINT_WRITE || hint->pattern == HINT_CREATE) {
        route_reserve(spindle, hint->bytes);
    } else if (S_ISREG(node->attr.mode)) {
        prefetcher_note_hint(engine->catalog->prefetcher, file_of(node), hint, start, clock_now());
        follow_up(spindle);
    }
}

bool ahead_has_hint(const struct engine *engine, const struct node *node)
{
    return prefetcher_has_hint(engine->catalog->prefetcher, node->id);
}

void ahead_withdraw(struct engine *engine, uint64_t id)
{
    prefetcher_forget_file(engine->catalog->prefetcher, id);
}

void ahead_set_pins(struct engine *engine, const GArray *ids)
{
    g_array_set_size(engine->ahead.pins, 0);
    g_array_append_vals(engine->ahead.pins, ids->data, ids->len);
    engine->ahead.pins_changed = true;
    engine_wake(&engine->fill.worker);
}

static void note_use(struct catalog *catalog, struct extent_key key, int64_t now)
{
    enum prefetch_use use = prefetcher_note_used(catalog->prefetcher, key);
    const struct hold *hold = holds_find(catalog, key);

    if (use == PREFETCH_SPENT)
        ram_demote(catalog->ram, key);
    if (hold && hold->kind == HOLD_AHEAD)
        holds_set(catalog, key, use == PREFETCH_SPENT ? HOLD_SPENT : HOLD_NONE);
    else if (hold && hold->kind == HOLD_SPENT && now - hold->since > SPENT_GRACE)
        holds_set(catalog, key, HOLD_NONE);
}

void ahead_note_read(struct spindle *spindle, const struct node *node, uint64_t offset,
                     uint64_t length)
{
    struct catalog *catalog = spindle->catalog;
    uint64_t end = offset + length;
    int64_t now = clock_now();
    /* A stream has not done with an extent that it has read only the start of. */
    bool takes_parts = end >= node->attr.size || prefetcher_has_hint(catalog->prefetcher, node->id);

    if (exclusions_match(spindle->engine, node))
        return;
    for (uint64_t index = offset / EXTENT_SIZE;
         index < (takes_parts ? extent_count(end) : end / EXTENT_SIZE); index++)
        note_use(catalog, (struct extent_key){node->id, index}, now);
    prefetcher_note_read(catalog->prefetcher, file_of(node), offset, length, now);
    follow_up(spindle);
}

static void expire(struct catalog *catalog)
{
    struct extent_key key;

    while (prefetcher_pop_expired(catalog->prefetcher, clock_now(), &key)) {
        const struct hold *hold = holds_find(catalog, key);

        /* It has earned no rank, and so must not push out what has. */
        if (hold && hold->kind == HOLD_AHEAD)
            holds_set(catalog, key, HOLD_SPENT);
        ram_demote(catalog->ram, key);
    }
}

static void find_successors(struct engine *engine)
{
    struct catalog *catalog = engine->catalog;
    uint64_t id;

    while ((id = prefetcher_next_played(catalog->prefetcher))) {
        struct node *node = nodes_get(catalog, id);
        g_autoptr(GArray) files = node ? media_successors(engine, node) : NULL;

        prefetcher_set_successors(catalog->prefetcher, id, files ? (void *)files->data : NULL,
                                  files ? files->len : 0);
        node_release(catalog, node);
    }
}

/* Makes room for `length` bytes, telling the planner what that cost. */
static void evict_for(struct catalog *catalog, size_t length)
{
    struct extent_key key;
    struct store_ref ref;
    uint32_t bytes;

    while (!catalog->has_store && ram_evict_for(catalog->ram, length, &key, &bytes))
        if (bytes > 0)
            prefetcher_note_eviction(catalog->prefetcher, key, bytes);
    while (catalog->has_store && !extents_has_room(catalog, length) &&
           extents_pick_victim(catalog, &key)) {
        if (!holds_find(catalog, key) && extents_find(catalog, key, &ref))
            prefetcher_note_eviction(catalog->prefetcher, key, ref.length);
        extents_evict(catalog, key);
    }
}

static int fetch(struct request *request, struct prefetch_item item)
{
    struct catalog *catalog = request->catalog;
    struct node *node = request_node(request, item.key.node);
    g_autoptr(GBytes) extent = NULL;
    int rc = fill_read(request, node, item.key.index, &extent);

    if (rc == 0) {
        evict_for(catalog, g_bytes_get_size(extent));
        if (catalog->has_store)
            rc = fill_store(request, node, item.key.index, extent, node->data_version);
        else
            ram_put(catalog->ram, item.key, extent);
    }
    if (rc == 0) {
        holds_set(catalog, item.key, HOLD_AHEAD);
        prefetcher_note_fetched(catalog->prefetcher, item, (uint32_t)g_bytes_get_size(extent));
    } else if (rc == -ENOENT) {
        prefetcher_forget_file(catalog->prefetcher, item.key.node);
    }
    request_again(request, 0);
    return rc;
}

void ahead_run(struct spindle *spindle)
{
    struct engine *engine = spindle->engine;
    struct catalog *catalog = spindle->catalog;
    struct request request = request_for(spindle, "prefetching");
    unsigned fetched = 0;

    expire(catalog);
    find_successors(engine);
    spindle->ahead.looked_at = 0;
    engine_wake(&spindle->epoch.worker);
    if (power_get(spindle->disk).asleep || spindle->standby.falling_asleep)
        return;
    spindle->ahead.running = true;
    struct prefetch_view view = view_of(spindle);
    g_autoptr(GArray) items = prefetcher_plan(catalog->prefetcher, &view, clock_now());
    /* The plan may have taken room from what is needed later. */
    expire(catalog);
    /* A newcomer has everything shared out again. */
    for (unsigned i = 0; i < items->len && !engine->stopping && !spindle->ahead.wanted; i++) {
        int rc = fetch(&request, g_array_index(items, struct prefetch_item, i));

        fetched += rc == 0;
        if (rc == -ENOSPC || rc == -EIO)
            break;
        engine_breathe(engine, i);
    }
    holds_update_policy(catalog);
    spindle->ahead.running = false;
    spindle->ahead.looked_at = 0;
    if (spindle->ahead.is_needed && fetched == 0 && !spindle->ahead.wanted)
        spindle->ahead.futile_until = clock_now() + FUTILE_PAUSE;
    spindle->ahead.is_needed = false;
    engine_wake(&spindle->epoch.worker);
}

void ahead_begin_burst(struct spindle *spindle)
{
    want(spindle);
}

int64_t ahead_look(struct spindle *spindle)
{
    struct prefetcher *prefetcher = spindle->catalog->prefetcher;
    struct prefetch_summary summary = prefetcher_summary(prefetcher);
    struct power_state power = power_get(spindle->disk);
    int64_t now = clock_now();

    if (now < spindle->ahead.looked_at + LOOK_INTERVAL)
        return spindle->ahead.looked_at + LOOK_INTERVAL;
    expire(spindle->catalog);
    /* Advice that was given stands while the burst's last prefetch runs. */
    if (spindle->ahead.running || (spindle->ahead.wanted && !power.asleep))
        return NEVER;
    spindle->ahead.advised_at = 0;
    if (summary.streams == 0 && summary.hints == 0)
        return NEVER;
    spindle->ahead.looked_at = power.asleep ? 0 : now;

    struct prefetch_view view = view_of(spindle);
    int64_t need = prefetcher_next_need(prefetcher, &view, now);
    int64_t start =
        need == NEVER ? NEVER : need - spindle->config->spindown.profile.spin_up_time - LEAD_MARGIN;
    start = MAX(start, spindle->ahead.futile_until);
    if (start <= now) {
        spindle->ahead.is_needed = true;
        engine_unlock(spindle->engine);
        power_note_use(spindle->disk, CAUSE_PREFETCH, "prefetching, just in time");
        engine_lock(spindle->engine);
        want(spindle);
        return now;
    }
    if (!power.asleep && now - power.last_demand >= LOOK_INTERVAL &&
        prefetcher_advises_stop(prefetcher, &view, now))
        spindle->ahead.advised_at = now;
    return power.asleep ? start : now + LOOK_INTERVAL;
}

void ahead_note_stop(struct spindle *spindle, bool predicted)
{
    struct prefetch_view view = view_of(spindle);

    prefetcher_note_stop(spindle->catalog->prefetcher, &view, predicted, clock_now());
    spindle->ahead.advised_at = spindle->ahead.looked_at = 0;
}
