#include "policy/tier.h"

/* The kernel asks again for what it has read ahead if it drops those pages. */
#define SPENT_KEPT 4

void tier_init(struct tier *tier, const struct policy_config *config, struct prefetcher *prefetcher)
{
    *tier = (struct tier){
        .policy = policy_create(config, 0),
        .prefetcher = prefetcher,
        .holds = g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL),
    };
}

void tier_clear(struct tier *tier)
{
    policy_destroy(tier->policy);
    g_hash_table_unref(tier->holds);
}

uint64_t tier_prefetch_area(const struct tier *tier)
{
    uint64_t unpinned = tier->capacity - MIN(tier->held[HOLD_PINNED], tier->capacity);

    return (uint64_t)(policy_rules(tier->policy)->prefetch_area * (double)unpinned);
}

void tier_share_room(struct tier *tier)
{
    uint64_t area = tier_prefetch_area(tier);
    uint64_t taken = tier->held[HOLD_PINNED] + MAX(tier->held[HOLD_AHEAD], area);

    policy_set_capacity(tier->policy, tier->capacity - MIN(taken, tier->capacity));
}

void tier_set_capacity(struct tier *tier, uint64_t capacity)
{
    tier->capacity = capacity;
    tier_share_room(tier);
}

const struct hold *tier_find_hold(const struct tier *tier, struct extent_key key)
{
    return g_hash_table_lookup(tier->holds, &key);
}

const struct hold *tier_oldest_hold(const struct tier *tier, enum hold_kind kind)
{
    return tier->queues[kind].head ? tier->queues[kind].head->data : NULL;
}

const struct hold *tier_next_spent(const struct tier *tier)
{
    return tier->queues[HOLD_SPENT].length > SPENT_KEPT ? tier_oldest_hold(tier, HOLD_SPENT) : NULL;
}

static bool remove_hold(struct tier *tier, struct extent_key key)
{
    struct hold *hold = g_hash_table_lookup(tier->holds, &key);

    if (!hold)
        return false;
    if (hold->kind == HOLD_AHEAD)
        prefetcher_note_lost(tier->prefetcher, key);
    tier->held[hold->kind] -= hold->cost;
    g_queue_unlink(&tier->queues[hold->kind], &hold->link);
    g_hash_table_remove(tier->holds, &key);
    return true;
}

void tier_hold(struct tier *tier, struct extent_key key, enum hold_kind kind, uint32_t cost,
               int64_t now)
{
    bool was_held = remove_hold(tier, key);

    if (kind == HOLD_NONE) {
        if (was_held)
            policy_note_stored(tier->policy, key, cost, now);
        return;
    }
    struct hold *hold = g_new(struct hold, 1);
    *hold = (struct hold){key, kind, cost, now, {.data = hold}};
    g_hash_table_add(tier->holds, hold);
    g_queue_push_tail_link(&tier->queues[kind], &hold->link);
    tier->held[kind] += cost;
    policy_note_deleted(tier->policy, key);
}

void tier_note_stored(struct tier *tier, struct extent_key key, uint32_t cost, int64_t now)
{
    if (!tier_find_hold(tier, key))
        policy_note_stored(tier->policy, key, cost, now);
}

void tier_note_evicted(struct tier *tier, struct extent_key key)
{
    remove_hold(tier, key);
    prefetcher_note_gap(tier->prefetcher, key);
    policy_note_evicted(tier->policy, key);
}

void tier_note_deleted(struct tier *tier, struct extent_key key)
{
    remove_hold(tier, key);
    policy_note_deleted(tier->policy, key);
}

void tier_note_emptied(struct tier *tier)
{
    const struct hold *hold;

    for (enum hold_kind kind = HOLD_PINNED; kind < HOLD_KINDS; kind++)
        while ((hold = tier_oldest_hold(tier, kind)))
            remove_hold(tier, hold->key);
    policy_note_emptied(tier->policy);
}

bool tier_pick_victim(struct tier *tier, struct extent_key *key)
{
    const struct hold *spent = tier_next_spent(tier);

    if (spent)
        *key = spent->key;
    return spent || policy_pick_victim(tier->policy, key);
}

bool tier_pick_outgoing(struct tier *tier, const struct policy_plan *plan, unsigned *taken,
                        struct extent_key *key)
{
    const struct hold *spent = tier_next_spent(tier);

    if (spent) {
        *key = spent->key;
        return true;
    }
    while (*taken < plan->outgoing->len) {
        *key = g_array_index(plan->outgoing, struct extent_key, (*taken)++);
        if (!tier_find_hold(tier, *key))
            return true;
    }
    return false;
}
