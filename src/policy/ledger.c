#include "policy/ledger.h"

/* Added to k and to the history, since small files outnumber what the capacity suggests. */
#define SMALL_EXTENT_ALLOWANCE 16384

/* Candidates are stored at the next plan, so there need not be a cache's worth of them. */
#define EXTENTS_PER_CANDIDATE 4
#define EXTENTS_PER_HISTORY   8

static void set_bytes(struct ledger_entry *entry, uint32_t bytes)
{
    entry->bytes = bytes & ((1U << 30) - 1);
}

struct ledger_entry *ledger_find(const struct ledger *ledger, struct extent_key key)
{
    return g_hash_table_lookup(ledger->entries, &key);
}

static struct ledger_entry *find_or_add(struct ledger *ledger, struct extent_key key, int64_t now)
{
    struct ledger_entry *entry = ledger_find(ledger, key);

    if (!entry) {
        entry = pool_take(&ledger->pool);
        *entry = (struct ledger_entry){.key = key, .rank.serial = ++ledger->last_serial};
        ledger->rank_new(ledger, entry, now);
        g_hash_table_add(ledger->entries, entry);
    }
    return entry;
}

static void unlist(struct ledger *ledger, struct ledger_entry *entry)
{
    if (entry->standing == LEDGER_STORED) {
        topk_remove(ledger->stored, &entry->rank);
        ledger->stored_bytes -= entry->bytes;
    } else if (entry->standing == LEDGER_CANDIDATE) {
        topk_remove(ledger->candidates, &entry->rank);
    } else if (entry->standing == LEDGER_HISTORY) {
        ledger->history->pdata[entry->rank.serial] = NULL;
        entry->rank.serial = ++ledger->last_serial;
    }
    entry->standing = LEDGER_UNLISTED;
}

static void forget(struct ledger *ledger, struct ledger_entry *entry)
{
    g_hash_table_remove(ledger->entries, entry);
    pool_give(&ledger->pool, entry);
}

static void forget_history_slot(struct ledger *ledger, guint slot)
{
    if (ledger->history->pdata[slot])
        forget(ledger, ledger->history->pdata[slot]);
}

static void list_in_history(struct ledger *ledger, struct ledger_entry *entry)
{
    guint slot = ledger->history_next % ledger->history_limit;

    if (slot == ledger->history->len)
        g_ptr_array_add(ledger->history, NULL);
    forget_history_slot(ledger, slot);
    ledger->history->pdata[slot] = entry;
    ledger->history_next = slot + 1;
    entry->standing = LEDGER_HISTORY;
    entry->rank.serial = slot;
}

static void trim_candidates(struct ledger *ledger)
{
    struct rank *lowest;

    while ((lowest = topk_take_excess(ledger->candidates, ledger->k)))
        list_in_history(ledger, ledger_entry_of(lowest));
}

static void list_as_candidate(struct ledger *ledger, struct ledger_entry *entry)
{
    unlist(ledger, entry);
    entry->standing = LEDGER_CANDIDATE;
    topk_insert(ledger->candidates, &entry->rank);
    trim_candidates(ledger);
}

void ledger_rescore(struct ledger *ledger, struct ledger_entry *entry, int64_t score)
{
    if (entry->standing == LEDGER_STORED || entry->standing == LEDGER_CANDIDATE) {
        topk_update(entry->standing == LEDGER_STORED ? ledger->stored : ledger->candidates,
                    &entry->rank, (struct rank){score, ++ledger->last_serial});
    } else {
        entry->rank.score = score;
        list_as_candidate(ledger, entry);
    }
}

struct ledger_entry *ledger_touch(struct ledger *ledger, struct extent_key key, uint32_t bytes,
                                  int64_t now)
{
    struct ledger_entry *entry = find_or_add(ledger, key, now);

    if (entry->standing != LEDGER_STORED)
        set_bytes(entry, bytes);
    return entry;
}

static int64_t best_score(const struct topk *topk)
{
    return topk_count(topk) ? topk_from_top(topk, 0)->score : INT64_MIN;
}

void ledger_note_wanted(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    struct ledger *ledger = ledger_of(policy);
    struct ledger_entry *entry = ledger_touch(ledger, key, bytes, now);
    int64_t best = MAX(best_score(ledger->stored), best_score(ledger->candidates));

    best = MAX(best, entry->rank.score);
    /* A copy, as a listed rank may change only through its matrix. */
    struct ledger_entry fresh = *entry;
    ledger->rank_new(ledger, &fresh, now);
    entry->own = fresh.own;
    ledger_rescore(ledger, entry, MAX(best, fresh.rank.score));
}

void ledger_note_stored(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    struct ledger *ledger = ledger_of(policy);
    struct ledger_entry *entry = find_or_add(ledger, key, now);

    unlist(ledger, entry);
    set_bytes(entry, bytes);
    entry->standing = LEDGER_STORED;
    topk_insert(ledger->stored, &entry->rank);
    ledger->stored_bytes += entry->bytes;
}

void ledger_note_evicted(struct policy *policy, struct extent_key key)
{
    struct ledger *ledger = ledger_of(policy);
    struct ledger_entry *entry = ledger_find(ledger, key);

    if (entry && entry->standing == LEDGER_STORED)
        list_as_candidate(ledger, entry);
}

void ledger_note_deleted(struct policy *policy, struct extent_key key)
{
    struct ledger *ledger = ledger_of(policy);
    struct ledger_entry *entry = ledger_find(ledger, key);

    if (entry) {
        unlist(ledger, entry);
        forget(ledger, entry);
    }
}

void ledger_note_emptied(struct policy *policy)
{
    struct ledger *ledger = ledger_of(policy);

    while (topk_count(ledger->stored))
        list_as_candidate(ledger, ledger_entry_of(topk_from_bottom(ledger->stored, 0)));
}

enum policy_standing ledger_standing(struct policy *policy, struct extent_key key)
{
    const struct ledger_entry *entry = ledger_find(ledger_of(policy), key);

    if (!entry)
        return POLICY_UNKNOWN;
    return entry->standing == LEDGER_STORED ? POLICY_STORED : POLICY_TRACKED;
}

void ledger_set_capacity(struct policy *policy, uint64_t capacity)
{
    struct ledger *ledger = ledger_of(policy);
    guint extents = (guint)MIN(capacity / EXTENT_SIZE, G_MAXINT / 2);

    ledger->capacity = capacity;
    ledger->k = extents / EXTENTS_PER_CANDIDATE + SMALL_EXTENT_ALLOWANCE;
    ledger->history_limit = extents / EXTENTS_PER_HISTORY + SMALL_EXTENT_ALLOWANCE;
    while (ledger->history->len > ledger->history_limit) {
        forget_history_slot(ledger, ledger->history->len - 1);
        g_ptr_array_remove_index(ledger->history, ledger->history->len - 1);
    }
    ledger->history_next = MIN(ledger->history_next, ledger->history->len);
    trim_candidates(ledger);
}

void ledger_init(struct ledger *ledger, ledger_ranker *rank_new)
{
    ledger->rank_new = rank_new;
    ledger->entries = g_hash_table_new(extent_key_hash, extent_key_equal);
    ledger->pool = (struct pool){.size = sizeof(struct ledger_entry)};
    ledger->stored = topk_create();
    ledger->candidates = topk_create();
    ledger->history = g_ptr_array_new();
}

void ledger_clear(struct policy *policy)
{
    struct ledger *ledger = ledger_of(policy);
    GHashTableIter iterator;
    void *entry;

    g_hash_table_iter_init(&iterator, ledger->entries);
    while (g_hash_table_iter_next(&iterator, &entry, NULL))
        pool_give(&ledger->pool, entry);
    pool_clear(&ledger->pool);
    g_ptr_array_unref(ledger->history);
    topk_destroy(ledger->candidates);
    topk_destroy(ledger->stored);
    g_hash_table_unref(ledger->entries);
}
