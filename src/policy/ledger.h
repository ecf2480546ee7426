/*
 * The access tracker of the EXCES paper (4.1), for every policy that gives each extent a score and
 * wants the highest on flash. A tracked extent is one of:
 *
 *   STORED     on flash; in a matrix without a limit, whose bottom is the next victim
 *   CANDIDATE  not on flash; in a matrix of the top k, whose top is the next to come in
 *   HISTORY    fell out of the top k; waits in a ring, so that it can still add up accesses
 */
#ifndef EXCES_POLICY_LEDGER_H
#define EXCES_POLICY_LEDGER_H

#include "base/pool.h"
#include "policy/policy_ops.h"
#include "policy/topk.h"

enum ledger_standing {
    LEDGER_UNLISTED, /* new, and still to be given to ledger_rescore */
    LEDGER_STORED,
    LEDGER_CANDIDATE,
    LEDGER_HISTORY,
};

/* Packed into 40 bytes, as there is more than one for each extent of capacity. */
struct ledger_entry {
    struct extent_key key; /* first, so that a key can stand in for an entry in a lookup */
    struct rank rank;      /* in HISTORY there are no ties, and `serial` is the slot in the ring */
    union {
        uint32_t counted; /* in which span of time the last access counted */
        float cost;
    } own; /* the policy's */
    uint32_t bytes : 30;
    enum ledger_standing standing : 2;
};

struct ledger;

/* Sets the score and `own` of an entry as for one access at `now`. */
typedef void ledger_ranker(struct ledger *ledger, struct ledger_entry *entry, int64_t now);

struct ledger {
    struct policy policy;
    ledger_ranker *rank_new;
    int64_t margin; /* by which a candidate's score must exceed that of what it replaces */
    uint64_t capacity;
    uint64_t last_serial;
    GHashTable *entries; /* a set */
    struct pool pool;    /* that they come from */
    struct topk *stored;
    uint64_t stored_bytes;
    struct topk *candidates;
    size_t k;
    GPtrArray *history; /* NULL where an entry left early */
    guint history_limit;
    guint history_next;
};

static inline struct ledger *ledger_of(struct policy *policy)
{
    return (struct ledger *)policy;
}

static inline struct ledger_entry *ledger_entry_of(struct rank *rank)
{
    return rank ? (struct ledger_entry *)((char *)rank - offsetof(struct ledger_entry, rank))
                : NULL;
}

void ledger_init(struct ledger *ledger, ledger_ranker *rank_new);
struct ledger_entry *ledger_find(const struct ledger *ledger, struct extent_key key);

/* Finds or adds an entry. What is on flash keeps the size that it was stored with. */
struct ledger_entry *ledger_touch(struct ledger *ledger, struct extent_key key, uint32_t bytes,
                                  int64_t now);

/* May forget any entry that is not on flash, this one included. */
void ledger_rescore(struct ledger *ledger, struct ledger_entry *entry, int64_t score);

/* For struct policy_ops. */
void ledger_clear(struct policy *policy);
void ledger_set_capacity(struct policy *policy, uint64_t capacity);
enum policy_standing ledger_standing(struct policy *policy, struct extent_key key);
void ledger_note_wanted(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);
void ledger_note_stored(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);
void ledger_note_evicted(struct policy *policy, struct extent_key key);
void ledger_note_deleted(struct policy *policy, struct extent_key key);
void ledger_note_emptied(struct policy *policy);
bool ledger_has_plan(struct policy *policy);
void ledger_make_plan(struct policy *policy, int64_t now, struct policy_plan *plan);
bool ledger_pick_victim(struct policy *policy, struct extent_key *key);

/* Those that no policy does otherwise. */
#define LEDGER_OPS                                                                                 \
    .set_capacity = ledger_set_capacity, .standing = ledger_standing,                              \
    .note_wanted = ledger_note_wanted, .note_stored = ledger_note_stored,                          \
    .note_deleted = ledger_note_deleted, .note_emptied = ledger_note_emptied,                      \
    .has_plan = ledger_has_plan, .pick_victim = ledger_pick_victim

#endif
