/*
 * The order in which one tier, flash or RAM, gives up extents: a policy, and the extents that are
 * held for a reason other than their rank. The policy knows nothing of an extent while it is held.
 */
#ifndef EXCES_POLICY_TIER_H
#define EXCES_POLICY_TIER_H

#include "policy/policy.h"
#include "policy/prefetch.h"

enum hold_kind {
    HOLD_NONE,
    HOLD_PINNED,
    HOLD_AHEAD, /* prefetched, and not read yet */
    HOLD_SPENT, /* read, and not expected again: the first to go */
    HOLD_KINDS,
};

struct hold {
    struct extent_key key;
    enum hold_kind kind;
    uint32_t cost;
    int64_t since;
    GList link;
};

struct tier {
    struct policy *policy;
    struct prefetcher *prefetcher; /* is told when it loses an extent */
    uint64_t capacity;
    GHashTable *holds;
    GQueue queues[HOLD_KINDS]; /* oldest first */
    uint64_t held[HOLD_KINDS]; /* the sums of their costs */
};

/* What an extent of `length` bytes counts against a capacity. Even a hole needs a record. */
static inline uint32_t extent_cost(uint64_t length)
{
    return (uint32_t)MIN(length, EXTENT_SIZE) + 256;
}

void tier_init(struct tier *tier, const struct policy_config *config,
               struct prefetcher *prefetcher);
void tier_clear(struct tier *tier);

void tier_set_capacity(struct tier *tier, uint64_t capacity);

/* Tells the policy how much room the holds and the prefetch area leave it. */
void tier_share_room(struct tier *tier);

/* What is set aside for prefetching; 0 if that competes for all of it. */
uint64_t tier_prefetch_area(const struct tier *tier);

/* NULL if there is none. */
const struct hold *tier_find_hold(const struct tier *tier, struct extent_key key);
const struct hold *tier_oldest_hold(const struct tier *tier, enum hold_kind kind);

/* The oldest spent extent, or NULL if the few that are left may yet be read again. */
const struct hold *tier_next_spent(const struct tier *tier);

/* Holds an extent that is in the tier, anew; HOLD_NONE hands it back to the policy. */
void tier_hold(struct tier *tier, struct extent_key key, enum hold_kind kind, uint32_t cost,
               int64_t now);

/* As their namesakes in policy.h. */
void tier_note_stored(struct tier *tier, struct extent_key key, uint32_t cost, int64_t now);
void tier_note_evicted(struct tier *tier, struct extent_key key);
void tier_note_deleted(struct tier *tier, struct extent_key key);
void tier_note_emptied(struct tier *tier);

/* The extent that is least worth its room, of those that are neither pinned nor awaited. */
bool tier_pick_victim(struct tier *tier, struct extent_key *key);

/*
 * The next extent to evict for one that `plan` brings in: what is spent, then what it lists as
 * outgoing. `*taken` begins at 0 and counts through that list.
 */
bool tier_pick_outgoing(struct tier *tier, const struct policy_plan *plan, unsigned *taken,
                        struct extent_key *key);

#endif
