/* The policy of the EXCES paper (4.1): extents are ranked by recency and frequency. */
#include "base/clock.h"
#include "policy/ledger.h"

#define HALF_LIFE (3600 * SECOND)

struct exces {
    struct ledger ledger;
    int64_t half_life;
};

static void rank_new(struct ledger *ledger G_GNUC_UNUSED, struct ledger_entry *entry, int64_t now)
{
    entry->rank.score = now;
    entry->own.counted = rank_quantum(now);
}

static void note_access(struct policy *policy, struct policy_access access, int64_t now)
{
    struct exces *exces = (struct exces *)policy;
    struct ledger_entry *entry = ledger_touch(&exces->ledger, access.key, access.bytes, now);

    if (entry->standing == LEDGER_UNLISTED) {
        ledger_rescore(&exces->ledger, entry, now);
    } else if (entry->own.counted != rank_quantum(now)) {
        entry->own.counted = rank_quantum(now);
        ledger_rescore(&exces->ledger, entry,
                       rank_add_access(entry->rank.score, now, exces->half_life));
    }
}

static void init(struct policy *policy, const struct policy_config *config)
{
    ledger_init(ledger_of(policy), rank_new);
    ((struct exces *)policy)->half_life = config->half_life ? config->half_life : HALF_LIFE;
}

const struct policy_ops exces_policy_ops = {
    LEDGER_OPS,
    .size = sizeof(struct exces),
    .init = init,
    .clear = ledger_clear,
    .note_access = note_access,
    .note_evicted = ledger_note_evicted,
    .make_plan = ledger_make_plan,
};
