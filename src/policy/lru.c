/* The baseline: every miss is cached at once, and the least recently used extent makes way. */
#include "policy/ledger.h"

static void rank_new(struct ledger *ledger G_GNUC_UNUSED, struct ledger_entry *entry, int64_t now)
{
    entry->rank.score = now;
}

static void note_access(struct policy *policy, struct policy_access access, int64_t now)
{
    struct ledger *ledger = ledger_of(policy);

    ledger_rescore(ledger, ledger_touch(ledger, access.key, access.bytes, now), now);
}

static void init(struct policy *policy, const struct policy_config *config G_GNUC_UNUSED)
{
    ledger_init(ledger_of(policy), rank_new);
    trigger_init(&policy->trigger, 0, 0);
    policy->rules.admits_bulk = true;
    policy->rules.prefetches = false;
}

const struct policy_ops lru_policy_ops = {
    LEDGER_OPS,
    .size = sizeof(struct ledger),
    .init = init,
    .clear = ledger_clear,
    .note_access = note_access,
    .note_evicted = ledger_note_evicted,
    .make_plan = ledger_make_plan,
};
