/*
 * GreedyDual, as the PS-BC paper uses it for a baseline (4.4). An extent's cost is the saving rate
 * of the busy period that fetched it. An access scores that cost plus the score of the last victim.
 */
#include "policy/ledger.h"

/* Joules a byte, in whole numbers. */
#define SCORE_UNIT 1e-12

struct greedydual {
    struct ledger ledger;
    int64_t inflation;
};

struct greedydual_disk {
    struct policy_disk disk;
    struct period period;
    double last_rate; /* stands in for the open period's */
    GArray *fetched;  /* the open period's keys, or NULL */
};

static int64_t score_of(const struct ledger *ledger, const struct ledger_entry *entry)
{
    return ((const struct greedydual *)ledger)->inflation + (int64_t)(entry->own.cost / SCORE_UNIT);
}

static void rank_new(struct ledger *ledger, struct ledger_entry *entry, int64_t now G_GNUC_UNUSED)
{
    entry->own.cost = (float)costs_usual_rate(&policy_disk(&ledger->policy, 0)->costs);
    entry->rank.score = score_of(ledger, entry);
}

static void note_access(struct policy *policy, struct policy_access access, int64_t now)
{
    struct ledger *ledger = ledger_of(policy);
    struct ledger_entry *entry = ledger_touch(ledger, access.key, access.bytes, now);

    ledger_rescore(ledger, entry, score_of(ledger, entry));
}

static void set_cost(struct ledger *ledger, struct extent_key key, double cost)
{
    struct ledger_entry *entry = ledger_find(ledger, key);

    if (entry) {
        entry->own.cost = (float)cost;
        ledger_rescore(ledger, entry, score_of(ledger, entry));
    }
}

static void end_period(struct policy *policy, struct greedydual_disk *disk, bool rests)
{
    g_autoptr(GArray) fetched = g_steal_pointer(&disk->fetched);

    if (fetched)
        disk->last_rate = period_saving_rate(&disk->period, policy->base_watts);
    for (unsigned i = 0; fetched && i < fetched->len; i++)
        set_cost(ledger_of(policy), g_array_index(fetched, struct extent_key, i), disk->last_rate);
    period_restart(&disk->period, rests);
}

static void note_fetch(struct policy *policy, struct policy_fetch fetch, int64_t now)
{
    struct greedydual_disk *disk = (struct greedydual_disk *)policy_disk(policy, fetch.extent.disk);

    if (period_is_overlong(&disk->period, now))
        end_period(policy, disk, false);
    period_add(&disk->period, &disk->disk.costs, fetch.extent.bytes, fetch.latency, now);
    if (!disk->fetched)
        disk->fetched = g_array_new(FALSE, FALSE, sizeof(struct extent_key));
    g_array_append_val(disk->fetched, fetch.extent.key);
    if (disk->last_rate > 0)
        set_cost(ledger_of(policy), fetch.extent.key, disk->last_rate);
}

static void note_rest(struct policy *policy, struct policy_disk *disk, int64_t now G_GNUC_UNUSED)
{
    end_period(policy, (struct greedydual_disk *)disk, true);
}

static void note_evicted(struct policy *policy, struct extent_key key)
{
    struct greedydual *greedydual = (struct greedydual *)policy;
    const struct ledger_entry *lowest =
        ledger_entry_of(topk_from_bottom(greedydual->ledger.stored, 0));

    /* Any other left because its file changed. */
    if (lowest && extent_key_equal(&lowest->key, &key))
        greedydual->inflation = MAX(greedydual->inflation, lowest->rank.score);
    ledger_note_evicted(policy, key);
}

static void init(struct policy *policy, const struct policy_config *config G_GNUC_UNUSED)
{
    ledger_init(ledger_of(policy), rank_new);
    trigger_init(&policy->trigger, 0, 0);
    policy->rules.ram_policy = "greedydual";
    policy->rules.admits_bulk = true;
    policy->rules.prefetches = false;
}

static void clear(struct policy *policy)
{
    for (unsigned i = 0; i < policy->disks->len; i++)
        end_period(policy, policy->disks->pdata[i], true);
    ledger_clear(policy);
}

const struct policy_ops greedydual_policy_ops = {
    LEDGER_OPS,
    .size = sizeof(struct greedydual),
    .disk_size = sizeof(struct greedydual_disk),
    .init = init,
    .clear = clear,
    .note_access = note_access,
    .note_evicted = note_evicted,
    .make_plan = ledger_make_plan,
    .note_fetch = note_fetch,
    .note_rest = note_rest,
};
