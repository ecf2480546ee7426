/* What becomes of single extents: fetched, read, expired, evicted or missed. */
#include "policy/prefetch_state.h"

/* A random reader is expected to leave much of its clusters unread. */
#define RANDOM_BLAME_DIVISOR 4

void prefetcher_note_fetched(struct prefetcher *prefetcher, struct prefetch_item item,
                             uint32_t bytes)
{
    const struct hinted *hinted = hints_find(&prefetcher->hints, item.key.node);
    struct awaited_extent *hold = awaited_add(&prefetcher->awaited, item, bytes);

    if (hinted)
        hold->blame = hinted->pattern == HINT_RANDOM ? bytes / RANDOM_BLAME_DIVISOR : bytes;
    depth_note_held(&prefetcher->depth, prefetcher->awaited.bytes);
    prefetcher->fetches++;
}

enum prefetch_use prefetcher_note_used(struct prefetcher *prefetcher, struct extent_key key)
{
    if (!awaited_remove(&prefetcher->awaited, key))
        return PREFETCH_NOT_HELD;
    return hinted_is_reread(hints_find(&prefetcher->hints, key.node)) ? PREFETCH_KEEP
                                                                      : PREFETCH_SPENT;
}

static bool is_foretold(const struct prefetcher *prefetcher, struct extent_key key, int64_t now)
{
    const struct hinted *hinted = hints_find(&prefetcher->hints, key.node);

    return (hinted && hinted_foretells(hinted, key.index) && !hinted_is_stalled(hinted, now)) ||
           streams_foretell(&prefetcher->streams, key);
}

bool prefetcher_pop_expired(struct prefetcher *prefetcher, int64_t now, struct extent_key *key)
{
    struct awaited_extent *hold;

    prefetcher_advance(prefetcher, now);
    while ((hold = awaited_next_to_review(&prefetcher->awaited, now))) {
        bool is_released = hold->review == AWAITED_RELEASED;

        if (!is_released && is_foretold(prefetcher, hold->key, now)) {
            awaited_set_due(hold, now);
            continue;
        }
        if (!is_released && hold->blame > 0)
            depth_note_waste(&prefetcher->depth, hold->blame);
        *key = hold->key;
        prefetcher_note_lost(prefetcher, *key);
        return true;
    }
    return false;
}

void prefetcher_note_lost(struct prefetcher *prefetcher, struct extent_key key)
{
    if (awaited_remove(&prefetcher->awaited, key))
        g_hash_table_remove(prefetcher->covered, &key.node);
}

void prefetcher_note_eviction(struct prefetcher *prefetcher, struct extent_key key, uint32_t bytes)
{
    awaited_remove(&prefetcher->awaited, key);
    g_hash_table_remove(prefetcher->covered, &key.node);
    depth_note_eviction(&prefetcher->depth, key, bytes);
}

enum miss_class prefetcher_note_miss(struct prefetcher *prefetcher, unsigned disk,
                                     struct extent_key key, bool wakes, int64_t now)
{
    struct prefetch_disk *state = prefetcher_disk(prefetcher, disk);

    prefetcher_advance(prefetcher, now);
    bool foretold = is_foretold(prefetcher, key, now);
    enum miss_class class = foretold ? MISS_PREFETCH : MISS_COMPULSORY;

    if (depth_note_miss(&prefetcher->depth, key))
        class = MISS_EVICTION;
    prefetcher->misses[class]++;
    awaited_remove(&prefetcher->awaited, key);
    g_hash_table_remove(prefetcher->covered, &key.node);
    if (!foretold)
        outlook_note_surprise(&state->outlook, key.node, now);
    state->wants_plan |= foretold && wakes;
    state->is_stopped |= wakes;
    prefetcher_end_idle(prefetcher, disk, foretold, now);
    return class;
}
