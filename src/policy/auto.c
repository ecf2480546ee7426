/*
 * The default policy: the EXCES paper's rank, with each access weighed by the energy that it would
 * cost from the disk, as SmartSaver and PS-BC reckon it.
 *
 * Every access, hit or miss, is charged to a disk that is imagined to have no cache. Its time is
 * cut into short envelopes, whose extents share the envelope's cost by size, so that what is used
 * together rises and falls together. Weights fade as the cache is used, as in GreedyDual, and more
 * slowly with time. docs/policies.md says how the constants were chosen.
 */
#include <math.h>

#include "base/clock.h"
#include "policy/ledger.h"

#define LONGEST_ENVELOPE (30 * SECOND)
#define ENVELOPE_EXTENTS 4096

/* A weight halves in this time, and also each time that the capacity is accessed so many times. */
#define HALF_LIFE (7 * 86400 * SECOND)
#define TURNOVERS 6.0

/* How far an extent must outweigh the one that it replaces, since a swap wears the flash. */
#define MARGIN 1.5

/* Most of what is written is not read soon. */
#define WRITE_WEIGHT 0.25

/* An extent's own share of waiting ranks it within its envelope; more would split the envelope. */
#define WAIT_WEIGHT 0.05

/* Scores are logarithms: twice the weight scores this much more. */
#define DOUBLING   SECOND
#define LEAST_RATE 1e-18

struct member {
    struct extent_key key;
    double weight;
    double own_rate; /* still to be added */
};

struct weigher {
    struct ledger ledger;
    int64_t half_life;
    double turnovers;
    uint32_t last_envelope;
};

struct weigher_disk {
    struct policy_disk disk;
    struct period period;
    uint32_t envelope;
    GArray *members; /* NULL between envelopes */
};

/* Old weights fade by new ones counting for more. `rate` is in joules a byte. */
static int64_t score_of(const struct weigher *weigher, double rate, int64_t now)
{
    double half_lives = (double)now / (double)weigher->half_life + weigher->turnovers / TURNOVERS;

    return (int64_t)((half_lives + log2(MAX(rate, LEAST_RATE))) * DOUBLING);
}

static void add_rate(struct weigher *weigher, struct ledger_entry *entry, double rate, int64_t now)
{
    int64_t score = score_of(weigher, rate, now);

    if (entry->standing != LEDGER_UNLISTED)
        score = rank_add_access(entry->rank.score, score, DOUBLING);
    ledger_rescore(&weigher->ledger, entry, score);
}

static void rank_new(struct ledger *ledger, struct ledger_entry *entry, int64_t now)
{
    double rate = costs_usual_rate(&policy_disk(&ledger->policy, 0)->costs);

    entry->rank.score = score_of((struct weigher *)ledger, rate, now);
    entry->own.counted = 0;
}

static void close_envelope(struct weigher *weigher, struct weigher_disk *disk)
{
    g_autoptr(GArray) members = g_steal_pointer(&disk->members);
    double rate = period_saving_rate(&disk->period, weigher->ledger.policy.base_watts);

    for (unsigned i = 0; members && i < members->len; i++) {
        const struct member *member = &g_array_index(members, struct member, i);
        struct ledger_entry *entry = ledger_find(&weigher->ledger, member->key);

        if (entry)
            add_rate(weigher, entry, member->weight * (rate + member->own_rate), disk->period.last);
    }
    period_restart(&disk->period, false);
}

static void note_access(struct policy *policy, struct policy_access access, int64_t now)
{
    struct weigher *weigher = (struct weigher *)policy;
    struct weigher_disk *disk = (struct weigher_disk *)policy_disk(policy, access.disk);
    const struct disk_costs *costs = &disk->disk.costs;
    bool wakes = period_would_wake(&disk->period, costs, now);

    /* An access counts once an envelope, and must not fade before it has counted. */
    if (disk->members &&
        (wakes || now - disk->period.first > MIN(LONGEST_ENVELOPE, weigher->half_life) ||
         disk->members->len == ENVELOPE_EXTENTS))
        close_envelope(weigher, disk);
    if (!disk->members) {
        disk->members = g_array_new(FALSE, FALSE, sizeof(struct member));
        disk->envelope = ++weigher->last_envelope;
    }
    struct ledger_entry *entry = ledger_touch(&weigher->ledger, access.key, access.bytes, now);
    if (entry->own.counted == disk->envelope)
        return;
    entry->own.counted = disk->envelope;

    int64_t wait = profile_service_time(&costs->profile, access.bytes, access.key.index == 0);
    double wait_rate = policy->base_watts * (double)wait / SECOND / MAX(access.bytes, 1);
    struct member member = {access.key, access.writes ? WRITE_WEIGHT : 1, WAIT_WEIGHT * wait_rate};

    /* A new entry needs a rank at once. Any other is spared a move in its matrix. */
    if (entry->standing == LEDGER_UNLISTED) {
        add_rate(weigher, entry, member.weight * member.own_rate, now);
        member.own_rate = 0;
    }
    g_array_append_val(disk->members, member);
    weigher->turnovers += access.bytes / (double)MAX(weigher->ledger.capacity, MIB);
    period_add(&disk->period, costs, access.bytes, wakes ? costs->profile.spin_up_time : 0, now);
}

static void close_envelopes(struct policy *policy)
{
    for (unsigned i = 0; i < policy->disks->len; i++)
        close_envelope((struct weigher *)policy, policy->disks->pdata[i]);
}

static void note_rest(struct policy *policy, struct policy_disk *disk, int64_t now G_GNUC_UNUSED)
{
    close_envelope((struct weigher *)policy, (struct weigher_disk *)disk);
    period_restart(&((struct weigher_disk *)disk)->period, true);
}

static void make_plan(struct policy *policy, int64_t now, struct policy_plan *plan)
{
    close_envelopes(policy);
    ledger_make_plan(policy, now, plan);
}

static void init(struct policy *policy, const struct policy_config *config)
{
    struct weigher *weigher = (struct weigher *)policy;

    ledger_init(&weigher->ledger, rank_new);
    weigher->half_life = config->half_life ? MAX(config->half_life, SECOND) : HALF_LIFE;
    weigher->ledger.margin = (int64_t)(log2(MARGIN) * DOUBLING);
    policy->rules.ram_policy = "auto";
    policy->rules.prices_prefetching = true;
}

static void clear(struct policy *policy)
{
    close_envelopes(policy);
    ledger_clear(policy);
}

const struct policy_ops auto_policy_ops = {
    LEDGER_OPS,
    .size = sizeof(struct weigher),
    .disk_size = sizeof(struct weigher_disk),
    .init = init,
    .clear = clear,
    .note_access = note_access,
    .note_evicted = ledger_note_evicted,
    .make_plan = make_plan,
    .note_rest = note_rest,
};
