#include "engine/background/fill.h"

#include "catalog/extents.h"
#include "engine/background/ahead.h"
#include "engine/background/pins.h"
#include "engine/core/budget.h"
#include "engine/core/contents.h"
#include "engine/core/exclusions.h"
#include "engine/core/memory.h"

/* How long a fetch stands back for reads that someone is waiting for. */
#define GIVE_WAY_STEP  (2 * MILLISECOND)
#define GIVE_WAY_STEPS 25

/* Extents of deleted files take up places in a plan; without them the next one has room. */
#define PLANS_PER_RUN 4

static int write_unlocked(struct engine *engine, struct slice data, uint64_t limit,
                          struct store_ref *ref)
{
    engine_unlock(engine);
    int rc = store_write(engine->catalog->store, data.data, data.length, limit, ref);
    engine_lock(engine);
    return rc;
}

static bool is_stored_at(struct catalog *catalog, const struct stored_extent *extent)
{
    struct store_ref ref;

    return extents_find(catalog, extent->key, &ref) && ref.segment == extent->ref.segment &&
           ref.offset == extent->ref.offset;
}

/* Frees the segment with the most unused bytes, moving the rest to the end of the store. */
static bool tidy_store(struct engine *engine)
{
    struct catalog *catalog = engine->catalog;
    uint64_t unused;
    uint32_t segment = store_pick_segment(catalog->store, false, &unused);

    if (segment == 0)
        return false;
    g_autoptr(GArray) extents = extents_in_segment(catalog, segment);
    g_autofree void *data = g_malloc(EXTENT_SIZE);
    bool worth_moving = unused >= store_segment_size(catalog->store) / 16;
    for (unsigned i = 0; worth_moving && i < extents->len && !engine->stopping; i++) {
        const struct stored_extent *extent = &g_array_index(extents, struct stored_extent, i);
        struct store_ref moved;

        engine_unlock(engine);
        int rc = store_read(catalog->store, &extent->ref, data, 0, extent->ref.length);
        engine_lock(engine);
        if (rc == 0)
            rc = write_unlocked(engine, (struct slice){data, extent->ref.length},
                                catalog->store_limit, &moved);
        if (rc == 0 && is_stored_at(catalog, extent))
            extents_put(catalog, extent->key, &moved);
    }
    extents_evict_segment(catalog, segment);
    return true;
}

/* What the flash held when it came must be known before anything is added, or planned. */
static void count_extents(struct engine *engine)
{
    while (!engine->stopping && extents_count_more(engine->catalog)) {
        memory_share(engine);
        engine_rest(engine);
    }
}

static int append(struct engine *engine, struct slice data, struct store_ref *ref)
{
    struct catalog *catalog = engine->catalog;
    uint64_t spare = store_segment_size(catalog->store); /* for tidying */
    int rc;

    while (engine->fill.storing)
        pthread_cond_wait(&engine->progress, &engine->lock);
    if (!catalog->has_store)
        return -EIO;
    /* Other flash has come meanwhile. */
    if (catalog->is_counting)
        return -EAGAIN;
    engine->fill.storing = true;
    do
        rc = write_unlocked(engine, data, catalog->store_limit - MIN(catalog->store_limit, spare),
                            ref);
    while (rc == -EDQUOT && tidy_store(engine));
    engine->fill.storing = false;
    pthread_cond_broadcast(&engine->progress);
    if (rc < 0 && rc != -EDQUOT)
        contents_note_store_error(engine, rc);
    return rc == -EDQUOT ? -ENOSPC : rc;
}

int fill_store(struct request *request, struct node *node, uint64_t index, GBytes *extent,
               uint32_t version)
{
    struct catalog *catalog = request->catalog;
    struct extent_key victim;
    struct store_ref ref;
    struct slice data;

    count_extents(request->engine);
    if (!catalog->has_store)
        return -EIO;
    if (!budget_allows_caching(request->engine))
        return -EDQUOT;
    data.data = g_bytes_get_data(extent, &data.length);
    while (!extents_has_room(catalog, data.length)) {
        if (!tier_pick_victim(catalog->tier, &victim))
            return -ENOSPC;
        extents_evict(catalog, victim);
    }
    int rc = append(request->engine, data, &ref);
    if (rc < 0)
        return rc;
    /* A change to the same extent wins, and the copy is dropped. */
    if (node->data_version != version || contents_in_flux(node) ||
        !extents_put(catalog, (struct extent_key){node->id, index}, &ref))
        return -EAGAIN;
    return 0;
}

static void give_way(struct request *request)
{
    struct engine *engine = request->engine;

    for (int i = 0; i < GIVE_WAY_STEPS && request->spindle->fetches_running > 0; i++)
        clock_wait_until(&engine->fill.worker.wake, &engine->lock, clock_now() + GIVE_WAY_STEP);
}

static bool is_dirty(const struct node *node, uint64_t index)
{
    const struct range *range =
        node->delta ? ranges_next(&node->delta->data, index * EXTENT_SIZE) : NULL;

    return (range && range->start < (index + 1) * EXTENT_SIZE) || contents_in_flux(node) ||
           index * EXTENT_SIZE >= node_floor(node);
}

int fill_read(struct request *request, struct node *node, uint64_t index, GBytes **extent)
{
    struct store_ref ref;

    if (!node || !request_move_to(request, node) || !S_ISREG(node->attr.mode) ||
        node->attr.nlink == 0 || index * EXTENT_SIZE >= node->attr.size ||
        exclusions_match(request->engine, node))
        return -ENOENT;
    if (is_dirty(node, index) ||
        extents_find(request->catalog, (struct extent_key){node->id, index}, &ref))
        return -EAGAIN;
    *extent = ram_get(request->catalog->ram, (struct extent_key){node->id, index});
    if (*extent)
        return 0;
    give_way(request);
    struct spindle *spindle = request->spindle;
    if (power_get(spindle->disk).asleep || spindle->standby.falling_asleep)
        return -EAGAIN;
    spindle->is_filling = true;
    int rc = contents_fetch(request, node, index, extent);
    spindle->is_filling = false;
    if (spindle->standby.falling_asleep)
        engine_wake(&spindle->epoch.worker);
    if (rc <= 0)
        return rc == 0 ? -EAGAIN : -ENOENT;
    return 0;
}

/* Outgoing extents leave only as their room is needed, in case an incoming one cannot come. */
static int bring_in(struct request *request, struct extent_key key, const struct policy_plan *plan,
                    unsigned *evicted)
{
    struct catalog *catalog = request->catalog;
    struct node *node = request_node(request, key.node);
    GBytes *extent = NULL;
    int rc = fill_read(request, node, key.index, &extent);

    if (rc == 0) {
        size_t length = g_bytes_get_size(extent);
        struct extent_key victim;

        while (!extents_has_room(catalog, length) &&
               tier_pick_outgoing(catalog->tier, plan, evicted, &victim))
            extents_evict(catalog, victim);
        rc = extents_has_room(catalog, length)
                 ? fill_store(request, node, key.index, extent, node->data_version)
                 : -ENOSPC;
    }
    g_bytes_unref(extent);
    request_again(request, 0);
    return rc;
}

/* Does what cannot wait for a reconfiguration to end. Returns false if there was nothing. */
static bool run_ahead(struct engine *engine)
{
    bool worked = engine->ahead.pins_changed;

    if (engine->ahead.pins_changed) {
        engine->ahead.pins_changed = false;
        pins_sweep(engine, false);
    }
    for (unsigned i = 0; i < engine->spindles->len; i++) {
        struct spindle *spindle = engine_spindle(engine, i);

        if (spindle->ahead.wanted) {
            spindle->ahead.wanted = false;
            ahead_run(spindle);
            worked = true;
        }
    }
    return worked;
}

/* Returns whether another plan might do more. */
static bool run_plan(struct request *request)
{
    struct engine *engine = request->engine;
    struct policy_plan plan;
    unsigned evicted = 0;
    bool found_dead = false;

    policy_make_plan(request->catalog->tier->policy, clock_now(), &plan);
    /* All of them fit, so they may as well be read in the order in which they lie. */
    g_array_sort(plan.incoming, extent_key_compare);
    for (unsigned i = 0; i < plan.incoming->len && !engine->stopping; i++) {
        struct extent_key key = g_array_index(plan.incoming, struct extent_key, i);

        run_ahead(engine);
        if (!budget_allows_caching(engine))
            break;
        int rc = bring_in(request, key, &plan, &evicted);
        if (rc == -ENOENT)
            policy_note_deleted(request->catalog->tier->policy, key);
        found_dead |= rc == -ENOENT;
        if (!request->catalog->has_store)
            break;
        engine_breathe(engine, i);
    }
    policy_free_plan(&plan);
    return found_dead;
}

void *fill_run(void *argument)
{
    struct engine *engine = argument;
    struct request request = request_for(engine_spindle(engine, 0), "a reconfiguration");

    engine_lock(engine);
    while (!engine->stopping) {
        count_extents(engine);
        if (engine->stopping || run_ahead(engine))
            continue;
        if (budget_wants_saving(engine)) {
            budget_save(engine);
            continue;
        }
        if (!engine->fill.wanted) {
            clock_wait_until(&engine->fill.worker.wake, &engine->lock, NEVER);
            continue;
        }
        engine->fill.wanted = false;
        engine->fill.begun++;
        engine->fill.runs += engine->catalog->has_store;
        exclusions_sweep(engine);
        pins_sweep(engine, true);
        for (int i = 0; i < PLANS_PER_RUN && engine->catalog->has_store && run_plan(&request); i++)
            continue;
        engine->fill.ended++;
        for (unsigned i = 0; i < engine->spindles->len; i++)
            engine_wake(&engine_spindle(engine, i)->epoch.worker);
        engine_sync_soon(engine);
    }
    request_end(&request, 0);
    return NULL;
}
