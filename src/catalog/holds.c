#include "catalog/holds.h"

#include "base/clock.h"
#include "catalog/extents.h"

/* The kernel asks again for what it has read ahead if it drops those pages. */
#define SPENT_KEPT 4

struct holds *holds_create(void)
{
    struct holds *holds = g_new0(struct holds, 1);

    holds->by_key = g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL);
    return holds;
}

void holds_destroy(struct catalog *catalog)
{
    g_hash_table_unref(catalog->holds->by_key);
    g_free(catalog->holds);
}

const struct hold *holds_find(const struct catalog *catalog, struct extent_key key)
{
    return g_hash_table_lookup(catalog->holds->by_key, &key);
}

const struct hold *holds_oldest(const struct catalog *catalog, enum hold_kind kind)
{
    return g_queue_peek_head(&catalog->holds->queues[kind]);
}

const struct hold *holds_next_spent(const struct catalog *catalog)
{
    return catalog->holds->queues[HOLD_SPENT].length > SPENT_KEPT
               ? holds_oldest(catalog, HOLD_SPENT)
               : NULL;
}

/* Returns the cost of the hold that it removed, or 0. */
static uint32_t remove_hold(struct catalog *catalog, struct extent_key key)
{
    struct holds *holds = catalog->holds;
    struct hold *hold = g_hash_table_lookup(holds->by_key, &key);

    if (!hold)
        return 0;
    uint32_t cost = hold->cost;
    if (hold->kind == HOLD_AHEAD)
        prefetcher_note_lost(catalog->prefetcher, key);
    holds->cost[hold->kind] -= cost;
    g_queue_unlink(&holds->queues[hold->kind], &hold->link);
    g_hash_table_remove(holds->by_key, &key);
    return cost;
}

void holds_set(struct catalog *catalog, struct extent_key key, enum hold_kind kind)
{
    struct holds *holds = catalog->holds;
    uint32_t cost = remove_hold(catalog, key);
    struct store_ref ref;

    if (cost == 0 && (kind == HOLD_NONE || !extents_find(catalog, key, &ref)))
        return;
    if (kind == HOLD_NONE) {
        policy_note_stored(catalog->policy, key, cost, clock_now());
        return;
    }
    struct hold *hold = g_new(struct hold, 1);
    *hold = (struct hold){
        key, kind, cost ? cost : extents_cost(ref.length), clock_now(), {.data = hold}};
    g_hash_table_add(holds->by_key, hold);
    g_queue_push_tail_link(&holds->queues[kind], &hold->link);
    holds->cost[kind] += hold->cost;
    policy_note_deleted(catalog->policy, key);
}

void holds_drop(struct catalog *catalog, struct extent_key key)
{
    remove_hold(catalog, key);
}

void holds_drop_all(struct catalog *catalog)
{
    const struct hold *hold;

    for (enum hold_kind kind = HOLD_PINNED; kind < HOLD_KINDS; kind++)
        while ((hold = holds_oldest(catalog, kind)))
            remove_hold(catalog, hold->key);
}

void holds_update_policy(struct catalog *catalog)
{
    uint64_t held = catalog->holds->cost[HOLD_PINNED] + catalog->holds->cost[HOLD_AHEAD];

    policy_set_capacity(catalog->policy, catalog->capacity - MIN(held, catalog->capacity));
}
