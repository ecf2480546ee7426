#include "policy/policy.h"

#include "base/clock.h"
#include "policy/policy_ops.h"

static const struct {
    const char *name;
    const struct policy_ops *ops;
} policies[] = {
    {"auto", &exces_policy_ops},
    {"exces", &exces_policy_ops},
};

static const struct policy_ops *find_ops(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(policies); i++)
        if (g_strcmp0(name, policies[i].name) == 0)
            return policies[i].ops;
    return NULL;
}

struct policy_config policy_default_config(void)
{
    return (struct policy_config){
        .name = "auto",
        .reconfig_misses = 32, /* the EXCES paper's 1,000 pages of 4 KiB, in extents */
        .reconfig_interval = 60 * SECOND,
        .half_life = 3600 * SECOND,
    };
}

bool policy_exists(const char *name)
{
    return find_ops(name) != NULL;
}

struct policy *policy_create(const struct policy_config *config, uint64_t capacity)
{
    const struct policy_ops *ops = find_ops(config->name);

    if (!ops)
        return NULL;
    struct policy *policy = ops->create(config, capacity);
    policy->ops = ops;
    return policy;
}

void policy_destroy(struct policy *policy)
{
    if (policy)
        policy->ops->destroy(policy);
}

void policy_set_capacity(struct policy *policy, uint64_t capacity)
{
    policy->ops->set_capacity(policy, capacity);
}

void policy_note_access(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    policy->ops->note_access(policy, key, bytes, now);
}

void policy_note_miss(struct policy *policy, int64_t now)
{
    policy->ops->note_miss(policy, now);
}

void policy_note_wanted(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    policy->ops->note_wanted(policy, key, bytes, now);
}

void policy_note_stored(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    policy->ops->note_stored(policy, key, bytes, now);
}

void policy_note_evicted(struct policy *policy, struct extent_key key)
{
    policy->ops->note_evicted(policy, key);
}

void policy_note_deleted(struct policy *policy, struct extent_key key)
{
    policy->ops->note_deleted(policy, key);
}

void policy_note_emptied(struct policy *policy)
{
    policy->ops->note_emptied(policy);
}

bool policy_wants_reconfiguration(struct policy *policy, int64_t now)
{
    return policy->ops->wants_reconfiguration(policy, now);
}

void policy_make_plan(struct policy *policy, int64_t now, struct policy_plan *plan)
{
    plan->outgoing = g_array_new(FALSE, FALSE, sizeof(struct extent_key));
    plan->incoming = g_array_new(FALSE, FALSE, sizeof(struct extent_key));
    policy->ops->make_plan(policy, now, plan);
}

void policy_free_plan(struct policy_plan *plan)
{
    g_clear_pointer(&plan->outgoing, g_array_unref);
    g_clear_pointer(&plan->incoming, g_array_unref);
}

bool policy_pick_victim(struct policy *policy, struct extent_key *key)
{
    return policy->ops->pick_victim(policy, key);
}
