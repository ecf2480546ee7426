#include "engine/background/pins.h"

#include "base/log.h"
#include "catalog/extents.h"
#include "engine/background/fill.h"
#include "engine/core/exclusions.h"

#define NAMES_PER_BATCH 256

struct sweep {
    struct request request;
    GArray *dirs; /* ids */
    bool fetch;
    bool is_partial; /* some directory's names were not known */
    bool is_full;
    unsigned steps;
};

static void pin_extent(struct sweep *sweep, struct node *node, uint64_t index)
{
    struct request *request = &sweep->request;
    struct catalog *catalog = request->catalog;
    struct extent_key key = {node->id, index};
    const struct hold *hold = tier_find_hold(catalog->tier, key);
    g_autoptr(GBytes) extent = NULL;

    if (!(hold && hold->kind == HOLD_PINNED) &&
        catalog->tier->held[HOLD_PINNED] + extent_cost(node->attr.size - index * EXTENT_SIZE) >
            catalog->tier->capacity) {
        sweep->is_full = true;
        return;
    }
    if (sweep->fetch && !hold && fill_read(request, node, index, &extent) == 0)
        fill_store(request, node, index, extent, node->data_version);
    extents_hold(catalog, key, HOLD_PINNED);
}

static void pin_node(struct sweep *sweep, uint64_t id)
{
    struct engine *engine = sweep->request.engine;
    struct node *node = nodes_get(engine->catalog, id);

    if (node && exclusions_match(engine, node))
        node_release(engine->catalog, g_steal_pointer(&node));
    if (node && node_is_dir(node))
        g_array_append_val(sweep->dirs, id);
    for (uint64_t index = 0;
         node && S_ISREG(node->attr.mode) && index < extent_count(node_floor(node)) &&
         engine->catalog->has_store && !engine->stopping;
         index++) {
        pin_extent(sweep, node, index);
        engine_breathe(engine, sweep->steps++);
    }
    node_release(engine->catalog, node);
}

static void pin_dir(struct sweep *sweep, struct node *dir)
{
    struct engine *engine = sweep->request.engine;

    for (uint64_t after = 0; names_are_complete(engine->catalog, dir);) {
        g_autoptr(GArray) names = names_list_shown(engine->catalog, dir, after, NAMES_PER_BATCH);

        for (unsigned i = 0; i < names->len; i++) {
            after = g_array_index(names, struct name, i).cookie;
            pin_node(sweep, g_array_index(names, struct name, i).node);
            engine_breathe(engine, sweep->steps++);
        }
        if (names->len < NAMES_PER_BATCH)
            return;
    }
    sweep->is_partial = true;
}

void pins_sweep(struct engine *engine, bool fetch)
{
    struct catalog *catalog = engine->catalog;
    g_autoptr(GArray) pins = g_array_copy(engine->ahead.pins);
    g_autoptr(GArray) dirs = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    struct sweep sweep = {
        request_for(engine_spindle(engine, 0), "a pin"), dirs, fetch, false, false, 0};
    int64_t began = clock_now();
    const struct hold *stale;

    for (unsigned i = 0; i < pins->len; i++)
        pin_node(&sweep, g_array_index(pins, uint64_t, i));
    while (dirs->len > 0 && !engine->stopping) {
        struct node *dir = nodes_get(catalog, g_array_index(dirs, uint64_t, dirs->len - 1));

        g_array_set_size(dirs, dirs->len - 1);
        if (dir)
            pin_dir(&sweep, dir);
        node_release(catalog, dir);
    }
    /* Each extent that is still pinned has been held anew. */
    while (!sweep.is_partial && !engine->stopping &&
           (stale = tier_oldest_hold(catalog->tier, HOLD_PINNED)) && stale->since < began)
        extents_hold(catalog, stale->key, HOLD_NONE);
    tier_share_room(catalog->tier);
    if (sweep.is_full && !engine->ahead.pins_overflow)
        log_warning(
            "what is pinned no longer fits on the flash; unpin some of it, or raise cache_size");
    engine->ahead.pins_overflow = sweep.is_full;
}
