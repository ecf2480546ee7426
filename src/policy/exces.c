/*
 * The access tracker and the planner of the EXCES paper (4.1, 4.4). A tracked extent is one of:
 *
 *   STORED     on flash; in a matrix without a limit, whose bottom is the next victim
 *   CANDIDATE  not on flash; in a matrix of the top k, whose top is the next to come in
 *   HISTORY    fell out of the top k; waits in a ring, so that it can still add up accesses
 *
 * The target is the longest run from the top of both matrices together that fits the capacity.
 */
#include <string.h>

#include "policy/policy_ops.h"
#include "policy/rank.h"
#include "policy/topk.h"
#include "policy/trigger.h"

/* Added to k and to the history, since small files outnumber what the capacity suggests. */
#define SMALL_EXTENT_ALLOWANCE 16384
#define EXTENTS_PER_HISTORY    8

enum standing {
    UNLISTED, /* only within an operation */
    STORED,
    CANDIDATE,
    HISTORY,
};

/* Packed into 40 bytes, as there are two for each extent of capacity. */
struct entry {
    struct extent_key key; /* first, so that a key can stand in for an entry in a lookup */
    struct rank rank;      /* in HISTORY there are no ties, and `serial` is the slot in the ring */
    uint32_t quantum;      /* of the last access that counted */
    uint32_t bytes : 30;
    enum standing standing : 2;
};

struct exces {
    struct policy policy;
    struct trigger trigger;
    int64_t half_life;
    uint64_t capacity;
    uint64_t last_serial;
    GHashTable *entries; /* a set that owns them */
    struct topk *stored;
    uint64_t stored_bytes;
    struct topk *candidates;
    size_t k;
    GPtrArray *history; /* NULL where an entry left early */
    guint history_limit;
    guint history_next;
};

/* What the flash would hold part of the way through a plan. */
struct draft {
    uint64_t bytes;
    size_t shed; /* extents given up, from the bottom of the stored */
};

static struct exces *exces_of(struct policy *policy)
{
    return (struct exces *)policy;
}

static struct entry *entry_of(struct rank *rank)
{
    return rank ? (struct entry *)((char *)rank - offsetof(struct entry, rank)) : NULL;
}

static guint hash_key(gconstpointer pointer)
{
    const struct extent_key *key = pointer;
    const uint64_t golden_ratio = UINT64_C(0x9e3779b97f4a7c15);

    return (guint)((key->node * golden_ratio + key->index) * golden_ratio >> 32);
}

static gboolean keys_are_equal(gconstpointer a, gconstpointer b)
{
    return memcmp(a, b, sizeof(struct extent_key)) == 0;
}

static void set_bytes(struct entry *entry, uint32_t bytes)
{
    entry->bytes = bytes & ((1U << 30) - 1);
}

/* A new entry is UNLISTED and ranks as one access at `now`. */
static struct entry *find_or_add(struct exces *exces, struct extent_key key, int64_t now)
{
    struct entry *entry = g_hash_table_lookup(exces->entries, &key);

    if (!entry) {
        entry = g_new(struct entry, 1);
        *entry = (struct entry){
            .key = key, .rank = {now, ++exces->last_serial}, .quantum = rank_quantum(now)};
        g_hash_table_add(exces->entries, entry);
    }
    return entry;
}

static void unlist(struct exces *exces, struct entry *entry)
{
    if (entry->standing == STORED) {
        topk_remove(exces->stored, &entry->rank);
        exces->stored_bytes -= entry->bytes;
    } else if (entry->standing == CANDIDATE) {
        topk_remove(exces->candidates, &entry->rank);
    } else if (entry->standing == HISTORY) {
        exces->history->pdata[entry->rank.serial] = NULL;
        entry->rank.serial = ++exces->last_serial;
    }
    entry->standing = UNLISTED;
}

static void forget_history_slot(struct exces *exces, guint slot)
{
    if (exces->history->pdata[slot])
        g_hash_table_remove(exces->entries, exces->history->pdata[slot]);
}

static void list_in_history(struct exces *exces, struct entry *entry)
{
    guint slot = exces->history_next % exces->history_limit;

    if (slot == exces->history->len)
        g_ptr_array_add(exces->history, NULL);
    forget_history_slot(exces, slot);
    exces->history->pdata[slot] = entry;
    exces->history_next = slot + 1;
    entry->standing = HISTORY;
    entry->rank.serial = slot;
}

static void trim_candidates(struct exces *exces)
{
    struct rank *lowest;

    while ((lowest = topk_take_excess(exces->candidates, exces->k)))
        list_in_history(exces, entry_of(lowest));
}

static void list_as_candidate(struct exces *exces, struct entry *entry)
{
    unlist(exces, entry);
    entry->standing = CANDIDATE;
    topk_insert(exces->candidates, &entry->rank);
    trim_candidates(exces);
}

static void rescore(struct exces *exces, struct entry *entry, int64_t score, int64_t now)
{
    entry->quantum = rank_quantum(now);
    if (entry->standing == STORED || entry->standing == CANDIDATE) {
        topk_update(entry->standing == STORED ? exces->stored : exces->candidates, &entry->rank,
                    (struct rank){score, ++exces->last_serial});
    } else {
        entry->rank.score = score;
        list_as_candidate(exces, entry);
    }
}

/* What is on flash keeps the size it was stored with. */
static struct entry *touch(struct exces *exces, struct extent_key key, uint32_t bytes, int64_t now)
{
    struct entry *entry = find_or_add(exces, key, now);

    if (entry->standing != STORED)
        set_bytes(entry, bytes);
    return entry;
}

static void note_access(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    struct exces *exces = exces_of(policy);
    struct entry *entry = touch(exces, key, bytes, now);

    if (entry->standing == UNLISTED)
        list_as_candidate(exces, entry);
    else if (entry->quantum != rank_quantum(now))
        rescore(exces, entry, rank_add_access(entry->rank.score, now, exces->half_life), now);
}

static int64_t best_score(const struct topk *topk)
{
    return topk_count(topk) ? topk_from_top(topk, 0)->score : INT64_MIN;
}

static void note_wanted(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    struct exces *exces = exces_of(policy);
    struct entry *entry = touch(exces, key, bytes, now);
    int64_t best = MAX(best_score(exces->stored), best_score(exces->candidates));

    rescore(exces, entry, MAX(MAX(best, now), entry->rank.score), now);
}

static void note_miss(struct policy *policy, int64_t now)
{
    trigger_note_miss(&exces_of(policy)->trigger, now);
}

static void note_stored(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    struct exces *exces = exces_of(policy);
    struct entry *entry = find_or_add(exces, key, now);

    unlist(exces, entry);
    set_bytes(entry, bytes);
    entry->standing = STORED;
    topk_insert(exces->stored, &entry->rank);
    exces->stored_bytes += entry->bytes;
}

static void note_evicted(struct policy *policy, struct extent_key key)
{
    struct exces *exces = exces_of(policy);
    struct entry *entry = g_hash_table_lookup(exces->entries, &key);

    if (entry && entry->standing == STORED)
        list_as_candidate(exces, entry);
}

static void note_deleted(struct policy *policy, struct extent_key key)
{
    struct exces *exces = exces_of(policy);
    struct entry *entry = g_hash_table_lookup(exces->entries, &key);

    if (entry) {
        unlist(exces, entry);
        g_hash_table_remove(exces->entries, entry);
    }
}

static void note_emptied(struct policy *policy)
{
    struct exces *exces = exces_of(policy);

    while (topk_count(exces->stored))
        list_as_candidate(exces, entry_of(topk_from_bottom(exces->stored, 0)));
}

/* Sheds until the draft fits. False if that would take an extent that outranks `rival`. */
static bool make_room(const struct exces *exces, struct draft *draft, const struct entry *rival)
{
    while (draft->bytes > exces->capacity) {
        const struct entry *victim = entry_of(topk_from_bottom(exces->stored, draft->shed));

        if (!victim || (rival && !rank_is_below(&victim->rank, &rival->rank)))
            return false;
        draft->bytes -= victim->bytes;
        draft->shed++;
    }
    return true;
}

/* Adds the candidate to the draft if it is in the target. Offer them from the top down. */
static bool admit(const struct exces *exces, struct draft *draft, const struct entry *candidate)
{
    struct draft trial = {draft->bytes + candidate->bytes, draft->shed};

    /* Below an extent that was shed, the run that fits is over. */
    if (draft->shed &&
        rank_is_below(&candidate->rank, topk_from_bottom(exces->stored, draft->shed - 1)))
        return false;
    if (!make_room(exces, &trial, candidate))
        return false;
    *draft = trial;
    return true;
}

/* Shedding a large extent can leave room for smaller ones shed before it: those stay. */
static void list_outgoing(const struct exces *exces, struct draft draft, GArray *outgoing)
{
    g_array_set_size(outgoing, (guint)draft.shed);
    guint start = outgoing->len;

    while (draft.shed) {
        const struct entry *entry = entry_of(topk_from_bottom(exces->stored, --draft.shed));

        if (draft.bytes + entry->bytes <= exces->capacity)
            draft.bytes += entry->bytes;
        else
            g_array_index(outgoing, struct extent_key, --start) = entry->key;
    }
    g_array_remove_range(outgoing, 0, start);
}

static void make_plan(struct policy *policy, int64_t now, struct policy_plan *plan)
{
    struct exces *exces = exces_of(policy);
    struct draft draft = {.bytes = exces->stored_bytes};

    make_room(exces, &draft, NULL);
    for (size_t i = 0; i < topk_count(exces->candidates); i++) {
        const struct entry *candidate = entry_of(topk_from_top(exces->candidates, i));

        if (!admit(exces, &draft, candidate))
            break;
        g_array_append_val(plan->incoming, candidate->key);
    }
    list_outgoing(exces, draft, plan->outgoing);
    trigger_restart(&exces->trigger, now);
}

/* The first step of a plan shows whether it would be empty. */
static bool target_differs(const struct exces *exces)
{
    struct draft draft = {.bytes = exces->stored_bytes};
    const struct entry *best = entry_of(topk_from_top(exces->candidates, 0));

    return draft.bytes > exces->capacity || (best && admit(exces, &draft, best));
}

static bool wants_reconfiguration(struct policy *policy, int64_t now)
{
    struct exces *exces = exces_of(policy);

    return trigger_is_due(&exces->trigger, now) && target_differs(exces);
}

static bool pick_victim(struct policy *policy, struct extent_key *key)
{
    const struct entry *lowest = entry_of(topk_from_bottom(exces_of(policy)->stored, 0));

    if (lowest)
        *key = lowest->key;
    return lowest != NULL;
}

static void set_capacity(struct policy *policy, uint64_t capacity)
{
    struct exces *exces = exces_of(policy);
    guint extents = (guint)MIN(capacity / EXTENT_SIZE, G_MAXINT / 2);

    exces->capacity = capacity;
    exces->k = extents + SMALL_EXTENT_ALLOWANCE;
    exces->history_limit = extents / EXTENTS_PER_HISTORY + SMALL_EXTENT_ALLOWANCE;
    while (exces->history->len > exces->history_limit) {
        forget_history_slot(exces, exces->history->len - 1);
        g_ptr_array_remove_index(exces->history, exces->history->len - 1);
    }
    exces->history_next = MIN(exces->history_next, exces->history->len);
    trim_candidates(exces);
}

static struct policy *create(const struct policy_config *config, uint64_t capacity)
{
    struct exces *exces = g_new0(struct exces, 1);

    trigger_init(&exces->trigger, config->reconfig_misses, config->reconfig_interval);
    exces->half_life = config->half_life;
    exces->entries = g_hash_table_new_full(hash_key, keys_are_equal, g_free, NULL);
    exces->stored = topk_create();
    exces->candidates = topk_create();
    exces->history = g_ptr_array_new();
    set_capacity(&exces->policy, capacity);
    return &exces->policy;
}

static void destroy(struct policy *policy)
{
    struct exces *exces = exces_of(policy);

    g_ptr_array_unref(exces->history);
    topk_destroy(exces->candidates);
    topk_destroy(exces->stored);
    g_hash_table_unref(exces->entries);
    g_free(exces);
}

const struct policy_ops exces_policy_ops = {
    .create = create,
    .destroy = destroy,
    .set_capacity = set_capacity,
    .note_access = note_access,
    .note_miss = note_miss,
    .note_wanted = note_wanted,
    .note_stored = note_stored,
    .note_evicted = note_evicted,
    .note_deleted = note_deleted,
    .note_emptied = note_emptied,
    .wants_reconfiguration = wants_reconfiguration,
    .make_plan = make_plan,
    .pick_victim = pick_victim,
};
