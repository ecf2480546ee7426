/* What a policy implements. Each operation keeps the contract of its namesake in policy.h. */
#ifndef EXCES_POLICY_POLICY_OPS_H
#define EXCES_POLICY_POLICY_OPS_H

#include "policy/costs.h"
#include "policy/policy.h"
#include "policy/trigger.h"

/* The first member of each policy's own state. policy_create fills it in. */
struct policy {
    const struct policy_ops *ops;
    struct policy_rules rules;
    struct trigger trigger;
    double base_watts;
    GPtrArray *disks;
};

/* The first member of what a policy keeps for each disk. The rest begins as zeros. */
struct policy_disk {
    unsigned tag;
    struct disk_costs costs;
};

struct policy_ops {
    size_t size; /* of its state, which begins as zeros */
    size_t disk_size;
    void (*init)(struct policy *policy, const struct policy_config *config);
    void (*clear)(struct policy *policy);
    void (*set_capacity)(struct policy *policy, uint64_t capacity);
    enum policy_standing (*standing)(struct policy *policy, struct extent_key key);
    void (*note_access)(struct policy *policy, struct policy_access access, int64_t now);
    void (*note_wanted)(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);
    void (*note_stored)(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);
    void (*note_evicted)(struct policy *policy, struct extent_key key);
    void (*note_deleted)(struct policy *policy, struct extent_key key);
    void (*note_emptied)(struct policy *policy);
    /* Whether the target differs from the contents. */
    bool (*has_plan)(struct policy *policy);
    /* `plan` arrives with two empty arrays. */
    void (*make_plan)(struct policy *policy, int64_t now, struct policy_plan *plan);
    bool (*pick_victim)(struct policy *policy, struct extent_key *key);

    /* These may be NULL. */
    void (*note_fetch)(struct policy *policy, struct policy_fetch fetch, int64_t now);
    void (*note_rest)(struct policy *policy, struct policy_disk *disk, int64_t now);
    void (*note_shortage)(struct policy *policy, struct policy_disk *disk,
                          enum policy_shortage shortage);
};

/* Made if there is none. */
struct policy_disk *policy_disk(struct policy *policy, unsigned tag);

extern const struct policy_ops auto_policy_ops;
extern const struct policy_ops exces_policy_ops;
extern const struct policy_ops greedydual_policy_ops;
extern const struct policy_ops lru_policy_ops;
extern const struct policy_ops psbc_policy_ops;
extern const struct policy_ops smartsaver_policy_ops;

#endif
