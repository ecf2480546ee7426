#include "engine/residency.h"

#include <errno.h>
#include <unistd.h>

#include "catalog/extents.h"
#include "engine/advice/access.h"
#include "engine/core/state.h"

/* The bytes in [start, end) for which the file shows what the disk holds. */
static uint64_t count_clean(const struct node *node, uint64_t start, uint64_t end)
{
    end = MIN(end, MIN(node_floor(node), node->attr.size));
    uint64_t clean = end - MIN(start, end);

    for (const struct range *range = node->delta ? ranges_next(&node->delta->data, start) : NULL;
         clean > 0 && range && range->start < end;
         range = ranges_next(&node->delta->data, range->end))
        clean -= MIN(range->end, end) - MAX(range->start, start);
    return clean;
}

static uint64_t count_extent(const struct node *node, uint64_t index)
{
    return count_clean(node, index * EXTENT_SIZE, (index + 1) * EXTENT_SIZE);
}

static void count_stored(struct catalog *catalog, const struct node *node, const GArray *stored,
                         struct residency *found)
{
    for (unsigned i = 0; i < stored->len; i++) {
        struct extent_key key = g_array_index(stored, struct stored_extent, i).key;
        const struct hold *hold = tier_find_hold(catalog->tier, key);
        uint64_t bytes = count_extent(node, key.index);

        found->on_flash += bytes;
        found->pinned += hold && hold->kind == HOLD_PINNED ? bytes : 0;
        found->in_ram -= ram_contains(catalog->ram, key) ? bytes : 0;
    }
}

static struct residency measure(struct catalog *catalog, const struct node *node)
{
    GArray *stored;
    struct residency found = {
        .size = node->attr.size,
        .dirty = node->delta ? node->delta->data.data_bytes : 0,
        .is_pending = node->delta && (delta_has_changes(node->delta) || !node_is_on_disk(node))};

    for (struct extent_key key = {node->id, 0}; ram_find_from(catalog->ram, &key); key.index++)
        found.in_ram += count_extent(node, key.index);
    for (uint64_t first = 0;
         catalog->has_store && (stored = extents_of_file(catalog, node->id, &first, UINT64_MAX));) {
        count_stored(catalog, node, stored, &found);
        g_array_unref(stored);
    }
    found.uncached = count_clean(node, 0, UINT64_MAX) - found.on_flash - found.in_ram;
    return found;
}

int residency_of(struct engine *engine, const struct adviser *asker, uint64_t id,
                 struct residency *residency)
{
    g_autofree char *path = NULL;
    bool is_reached = asker->trusted || advice_find_path(engine, asker, id, NULL, &path, NULL) == 0;
    int rc = 0;

    if (!is_reached)
        return -EACCES;
    engine_lock(engine);
    struct node *node = nodes_get(engine->catalog, id);
    if (!node || !S_ISREG(node->attr.mode))
        rc = -EINVAL;
    else if (!asker->trusted && !access_allows(asker, node, R_OK))
        rc = -EACCES;
    else
        *residency = measure(engine->catalog, node);
    node_release(engine->catalog, node);
    engine_unlock(engine);
    return rc;
}
