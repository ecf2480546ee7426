#include "engine/background/ahead.h"

#include "catalog/extents.h"
#include "engine/background/fill.h"
#include "engine/background/media.h"
#include "engine/core/budget.h"
#include "engine/core/contents.h"
#include "engine/core/exclusions.h"
#include "engine/core/route.h"
#include "engine/core/tape.h"

static bool is_cached(void *context, struct extent_key key)
{
    struct catalog *catalog = context;
    const struct node *node = nodes_peek(catalog, key.node);
    struct store_ref ref;

    /* Beyond the floor there is nothing that the disk could give. */
    if (tier_find_hold(catalog->tier, key) || (node && key.index * EXTENT_SIZE >= node_floor(node)))
        return true;
    return catalog->has_store ? extents_find(catalog, key, &ref) : ram_contains(catalog->ram, key);
}

static struct prefetch_view view_of(struct spindle *spindle)
{
    struct catalog *catalog = spindle->catalog;
    struct steward_tier_state state = {&catalog->steward->ram, ram_cost(catalog->ram), true,
                                       is_cached, catalog};

    if (catalog->has_store) {
        state.tier = catalog->tier;
        state.used = extents_total_cost(catalog);
        state.takes_writes = budget_allows_caching(spindle->engine);
    }
    return steward_view(catalog->steward, state, spindle->in_catalog->tag,
                        &spindle->config->spindown);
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
        !prefetcher_wants_plan(spindle->catalog->steward->prefetcher, spindle->in_catalog->tag))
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
        tape_note_hint(engine, node, hint, start);
        prefetcher_note_hint(engine->catalog->steward->prefetcher, contents_file_of(node), hint,
                             start, clock_now());
        follow_up(spindle);
    }
}

bool ahead_has_hint(const struct engine *engine, const struct node *node)
{
    return prefetcher_has_hint(engine->catalog->steward->prefetcher, node->id);
}

void ahead_withdraw(struct engine *engine, uint64_t id)
{
    prefetcher_forget_file(engine->catalog->steward->prefetcher, id);
}

void ahead_set_pins(struct engine *engine, const GArray *ids)
{
    g_array_set_size(engine->ahead.pins, 0);
    g_array_append_vals(engine->ahead.pins, ids->data, ids->len);
    engine->ahead.pins_changed = true;
    engine_wake(&engine->fill.worker);
}

void ahead_note_read(struct spindle *spindle, const struct node *node, uint64_t offset,
                     uint64_t length)
{
    if (exclusions_match(spindle->engine, node))
        return;
    steward_note_read(spindle->catalog->steward, contents_file_of(node), offset, length,
                      clock_now());
    follow_up(spindle);
}

static void find_successors(struct engine *engine)
{
    struct catalog *catalog = engine->catalog;
    uint64_t id;

    while ((id = prefetcher_next_played(catalog->steward->prefetcher))) {
        struct node *node = nodes_get(catalog, id);
        g_autoptr(GArray) files = node ? media_successors(engine, node) : NULL;

        prefetcher_set_successors(catalog->steward->prefetcher, id,
                                  files ? (void *)files->data : NULL, files ? files->len : 0);
        if (files)
            tape_note_successors(engine, node, files);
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
            prefetcher_note_eviction(catalog->steward->prefetcher, key, bytes);
    while (catalog->has_store && !extents_has_room(catalog, length) &&
           tier_pick_victim(catalog->tier, &key)) {
        if (!tier_find_hold(catalog->tier, key) && extents_find(catalog, key, &ref))
            prefetcher_note_eviction(catalog->steward->prefetcher, key, ref.length);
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
            ram_put(catalog->ram, item.key, extent, HOLD_AHEAD, clock_now());
    }
    if (rc == 0) {
        extents_hold(catalog, item.key, HOLD_AHEAD);
        prefetcher_note_fetched(catalog->steward->prefetcher, item,
                                (uint32_t)g_bytes_get_size(extent));
    } else if (rc == -ENOENT) {
        prefetcher_forget_file(catalog->steward->prefetcher, item.key.node);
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

    steward_expire(catalog->steward, clock_now());
    find_successors(engine);
    spindle->ahead.looked_at = 0;
    engine_wake(&spindle->epoch.worker);
    if (power_get(spindle->disk).asleep || spindle->standby.falling_asleep)
        return;
    spindle->ahead.running = true;
    struct prefetch_view view = view_of(spindle);
    g_autoptr(GArray) items = prefetcher_plan(catalog->steward->prefetcher, &view, clock_now());
    /* The plan may have taken room from what is needed later. */
    steward_expire(catalog->steward, clock_now());
    /* A newcomer has everything shared out again. */
    for (unsigned i = 0; i < items->len && !engine->stopping && !spindle->ahead.wanted; i++) {
        int rc = fetch(&request, g_array_index(items, struct prefetch_item, i));

        fetched += rc == 0;
        if (rc == -ENOSPC || rc == -EDQUOT || rc == -EIO)
            break;
        engine_breathe(engine, i);
    }
    tier_share_room(catalog->tier);
    tier_share_room(&catalog->steward->ram);
    spindle->ahead.running = false;
    spindle->ahead.looked_at = 0;
    lookout_note_burst(&spindle->ahead.lookout, fetched == 0 && !spindle->ahead.wanted,
                       clock_now());
    engine_wake(&spindle->epoch.worker);
}

void ahead_begin_burst(struct spindle *spindle)
{
    want(spindle);
}

int64_t ahead_look(struct spindle *spindle)
{
    struct prefetcher *prefetcher = spindle->catalog->steward->prefetcher;
    struct power_state power = power_get(spindle->disk);
    int64_t now = clock_now();

    if (now < spindle->ahead.looked_at + LOOK_INTERVAL)
        return spindle->ahead.looked_at + LOOK_INTERVAL;
    steward_expire(spindle->catalog->steward, now);
    /* Advice that was given stands while the burst's last prefetch runs. */
    if (spindle->ahead.running || (spindle->ahead.wanted && !power.asleep))
        return NEVER;

    struct prefetch_view view = view_of(spindle);
    struct lookout_disk disk = {&spindle->config->spindown.profile, power.asleep,
                                power.last_demand};
    int64_t next = lookout_look(&spindle->ahead.lookout, prefetcher, &view, disk, now);
    spindle->ahead.looked_at = power.asleep || next == NEVER ? 0 : now;
    if (next <= now) {
        engine_unlock(spindle->engine);
        power_note_use(spindle->disk, CAUSE_PREFETCH, "prefetching, just in time");
        engine_lock(spindle->engine);
        want(spindle);
    }
    return next;
}

void ahead_note_stop(struct spindle *spindle, bool predicted)
{
    struct prefetch_view view = view_of(spindle);

    prefetcher_note_stop(spindle->catalog->steward->prefetcher, &view, predicted, clock_now());
    spindle->ahead.lookout.advised_at = spindle->ahead.looked_at = 0;
}
