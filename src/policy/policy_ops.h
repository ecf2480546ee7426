/* What a policy implements. Each operation keeps the contract of its namesake in policy.h. */
#ifndef EXCES_POLICY_POLICY_OPS_H
#define EXCES_POLICY_POLICY_OPS_H

#include "policy/policy.h"

/* The first member of each policy's own state. policy_create fills it in. */
struct policy {
    const struct policy_ops *ops;
};

struct policy_ops {
    struct policy *(*create)(const struct policy_config *config, uint64_t capacity);
    void (*destroy)(struct policy *policy);
    void (*set_capacity)(struct policy *policy, uint64_t capacity);
    void (*note_access)(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);
    void (*note_miss)(struct policy *policy, int64_t now);
    void (*note_wanted)(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);
    void (*note_stored)(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);
    void (*note_evicted)(struct policy *policy, struct extent_key key);
    void (*note_deleted)(struct policy *policy, struct extent_key key);
    void (*note_emptied)(struct policy *policy);
    bool (*wants_reconfiguration)(struct policy *policy, int64_t now);
    /* `plan` arrives with two empty arrays. */
    void (*make_plan)(struct policy *policy, int64_t now, struct policy_plan *plan);
    bool (*pick_victim)(struct policy *policy, struct extent_key *key);
};

extern const struct policy_ops exces_policy_ops;

#endif
