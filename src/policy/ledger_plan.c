/*
 * The planner of the EXCES paper (4.4). The target is the longest run from the top of both matrices
 * together that fits the capacity.
 */
#include "policy/ledger.h"

/* What the flash would hold part of the way through a plan. */
struct draft {
    uint64_t bytes;
    size_t shed; /* extents given up, from the bottom of the stored */
};

static bool outranks(const struct ledger *ledger, const struct ledger_entry *candidate,
                     const struct rank *stored)
{
    struct rank handicapped = {candidate->rank.score - ledger->margin, candidate->rank.serial};

    return rank_is_below(stored, &handicapped);
}

/* Sheds until the draft fits. False if that would take an extent that outranks `rival`. */
static bool make_room(const struct ledger *ledger, struct draft *draft,
                      const struct ledger_entry *rival)
{
    while (draft->bytes > ledger->capacity) {
        const struct ledger_entry *victim =
            ledger_entry_of(topk_from_bottom(ledger->stored, draft->shed));

        if (!victim || (rival && !outranks(ledger, rival, &victim->rank)))
            return false;
        draft->bytes -= victim->bytes;
        draft->shed++;
    }
    return true;
}

/* Adds the candidate to the draft if it is in the target. Offer them from the top down. */
static bool admit(const struct ledger *ledger, struct draft *draft,
                  const struct ledger_entry *candidate)
{
    struct draft trial = {draft->bytes + candidate->bytes, draft->shed};

    /* Below an extent that was shed, the run that fits is over. */
    if (draft->shed &&
        !outranks(ledger, candidate, topk_from_bottom(ledger->stored, draft->shed - 1)))
        return false;
    if (!make_room(ledger, &trial, candidate))
        return false;
    *draft = trial;
    return true;
}

/* Shedding a large extent can leave room for smaller ones shed before it: those stay. */
static void list_outgoing(const struct ledger *ledger, struct draft draft, GArray *outgoing)
{
    g_array_set_size(outgoing, (guint)draft.shed);
    guint start = outgoing->len;

    while (draft.shed) {
        const struct ledger_entry *entry =
            ledger_entry_of(topk_from_bottom(ledger->stored, --draft.shed));

        if (draft.bytes + entry->bytes <= ledger->capacity)
            draft.bytes += entry->bytes;
        else
            g_array_index(outgoing, struct extent_key, --start) = entry->key;
    }
    g_array_remove_range(outgoing, 0, start);
}

void ledger_make_plan(struct policy *policy, int64_t now G_GNUC_UNUSED, struct policy_plan *plan)
{
    struct ledger *ledger = ledger_of(policy);
    struct draft draft = {.bytes = ledger->stored_bytes};

    make_room(ledger, &draft, NULL);
    for (size_t i = 0; i < topk_count(ledger->candidates); i++) {
        const struct ledger_entry *candidate =
            ledger_entry_of(topk_from_top(ledger->candidates, i));

        if (!admit(ledger, &draft, candidate))
            break;
        g_array_append_val(plan->incoming, candidate->key);
    }
    list_outgoing(ledger, draft, plan->outgoing);
}

/* The first step of a plan shows whether it would be empty. */
bool ledger_has_plan(struct policy *policy)
{
    const struct ledger *ledger = ledger_of(policy);
    struct draft draft = {.bytes = ledger->stored_bytes};
    const struct ledger_entry *best = ledger_entry_of(topk_from_top(ledger->candidates, 0));

    return draft.bytes > ledger->capacity || (best && admit(ledger, &draft, best));
}

bool ledger_pick_victim(struct policy *policy, struct extent_key *key)
{
    const struct ledger_entry *lowest =
        ledger_entry_of(topk_from_bottom(ledger_of(policy)->stored, 0));

    if (lowest)
        *key = lowest->key;
    return lowest != NULL;
}
