#include "policy/policy.h"

#include "base/clock.h"
#include "policy/policy_ops.h"
#include "policy/writeback.h"

static const struct {
    const char *name;
    const struct policy_ops *ops;
} policies[] = {
    {"lru", &lru_policy_ops},     {"greedydual", &greedydual_policy_ops},
    {"exces", &exces_policy_ops}, {"smartsaver", &smartsaver_policy_ops},
    {"psbc", &psbc_policy_ops},   {"auto", &auto_policy_ops},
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
        .base_watts = 15.8, /* PS-BC's laptop */
    };
}

bool policy_exists(const char *name)
{
    return find_ops(name) != NULL;
}

const char *policy_name(unsigned index)
{
    return index < G_N_ELEMENTS(policies) ? policies[index].name : NULL;
}

struct policy *policy_create(const struct policy_config *config, uint64_t capacity)
{
    const struct policy_ops *ops = find_ops(config->name);

    if (!ops)
        return NULL;
    struct policy *policy = g_malloc0(ops->size);
    policy->ops = ops;
    policy->rules = (struct policy_rules){
        .ram_policy = "lru", .prefetches = true, .journal_area = JOURNAL_AREA};
    policy->base_watts = config->base_watts;
    policy->disks = g_ptr_array_new_with_free_func(g_free);
    trigger_init(&policy->trigger, config->reconfig_misses, config->reconfig_interval);
    ops->init(policy, config);
    ops->set_capacity(policy, capacity);
    return policy;
}

void policy_destroy(struct policy *policy)
{
    if (!policy)
        return;
    policy->ops->clear(policy);
    g_ptr_array_unref(policy->disks);
    g_free(policy);
}

struct policy_disk *policy_disk(struct policy *policy, unsigned tag)
{
    for (unsigned i = 0; i < policy->disks->len; i++)
        if (((struct policy_disk *)policy->disks->pdata[i])->tag == tag)
            return policy->disks->pdata[i];

    struct policy_disk *disk = g_malloc0(MAX(policy->ops->disk_size, sizeof *disk));
    disk->tag = tag;
    disk->costs = costs_of(&(struct spindown_config){.profile = *profile_default()});
    g_ptr_array_add(policy->disks, disk);
    return disk;
}

void policy_describe_disk(struct policy *policy, unsigned disk,
                          const struct spindown_config *config)
{
    policy_disk(policy, disk)->costs = costs_of(config);
}

const struct policy_rules *policy_rules(const struct policy *policy)
{
    return &policy->rules;
}

enum policy_standing policy_standing(struct policy *policy, struct extent_key key)
{
    return policy->ops->standing(policy, key);
}

void policy_set_capacity(struct policy *policy, uint64_t capacity)
{
    policy->ops->set_capacity(policy, capacity);
}

void policy_note_access(struct policy *policy, struct policy_access access, int64_t now)
{
    policy->ops->note_access(policy, access, now);
}

void policy_note_fetch(struct policy *policy, struct policy_fetch fetch, int64_t now)
{
    if (policy->ops->note_fetch)
        policy->ops->note_fetch(policy, fetch, now);
}

void policy_note_rest(struct policy *policy, unsigned disk, int64_t now)
{
    if (policy->ops->note_rest)
        policy->ops->note_rest(policy, policy_disk(policy, disk), now);
}

void policy_note_shortage(struct policy *policy, unsigned disk, enum policy_shortage shortage)
{
    if (policy->ops->note_shortage)
        policy->ops->note_shortage(policy, policy_disk(policy, disk), shortage);
}

void policy_note_miss(struct policy *policy, int64_t now)
{
    trigger_note_miss(&policy->trigger, now);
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
    return trigger_is_due(&policy->trigger, now) && policy->ops->has_plan(policy);
}

void policy_make_plan(struct policy *policy, int64_t now, struct policy_plan *plan)
{
    plan->outgoing = g_array_new(FALSE, FALSE, sizeof(struct extent_key));
    plan->incoming = g_array_new(FALSE, FALSE, sizeof(struct extent_key));
    policy->ops->make_plan(policy, now, plan);
    trigger_restart(&policy->trigger, now);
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
