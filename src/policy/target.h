/*
 * For policies that decide at once what should be cached: the difference between that and what is.
 * A plan closes the gap.
 */
#ifndef EXCES_POLICY_TARGET_H
#define EXCES_POLICY_TARGET_H

#include "policy/policy_ops.h"

/* The first member of a policy's record of one extent. */
struct block {
    struct extent_key key; /* first, so that a key can stand in for a block in a lookup */
    GList gap_link;        /* in `missing` or `surplus`, while `wanted` and `stored` differ */
    uint32_t bytes;
    bool wanted;
    bool stored;
};

struct target {
    struct policy policy;
    size_t block_size;
    /* Stops wanting the least valuable block. False if none is wanted. */
    bool (*reclaim)(struct target *target);
    uint64_t capacity;
    GHashTable *blocks; /* a set that owns them */
    GQueue missing;
    GQueue surplus; /* the longest unwanted first */
    uint64_t wanted_bytes;
    uint64_t missing_bytes;
    uint64_t stored_bytes;
    uint64_t stored_count;
};

static inline struct target *target_of(struct policy *policy)
{
    return (struct target *)policy;
}

void target_init(struct target *target, size_t block_size, bool (*reclaim)(struct target *));
void target_clear(struct target *target);

void *target_find(const struct target *target, struct extent_key key);

/* A block that is neither wanted nor stored; the policy's part of it is zeros. */
void *target_add(struct target *target, struct extent_key key, uint32_t bytes);

void target_update(struct target *target, struct block *block, bool wanted, bool stored,
                   uint32_t bytes);
void target_want(struct target *target, struct block *block);

/* Stops wanting a block, and frees it unless it is stored. */
void target_drop(struct target *target, struct block *block);
void target_remove(struct target *target, struct block *block);

/* Reclaims until what is wanted leaves `room` bytes free. */
void target_make_room(struct target *target, uint64_t room);

/* For struct policy_ops. */
void target_set_capacity(struct policy *policy, uint64_t capacity);
enum policy_standing target_standing(struct policy *policy, struct extent_key key);
void target_note_evicted(struct policy *policy, struct extent_key key);
void target_note_emptied(struct policy *policy);
bool target_has_plan(struct policy *policy);
void target_make_plan(struct policy *policy, int64_t now, struct policy_plan *plan);
bool target_pick_victim(struct policy *policy, struct extent_key *key);

#define TARGET_OPS                                                                                 \
    .set_capacity = target_set_capacity, .standing = target_standing,                              \
    .note_evicted = target_note_evicted, .note_emptied = target_note_emptied,                      \
    .has_plan = target_has_plan, .make_plan = target_make_plan, .pick_victim = target_pick_victim

#endif
