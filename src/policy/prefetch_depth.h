/* How much may be held, learnt with the eviction cache of Papathanasiou and Scott (3.3, 4.4). */
#ifndef EXCES_POLICY_PREFETCH_DEPTH_H
#define EXCES_POLICY_PREFETCH_DEPTH_H

#include "policy/prefetch_run.h"

struct depth {
    uint64_t bytes; /* as of the last update */
    uint64_t capacity;
    double share; /* of the capacity, so that it outlasts a change of flash */

    GHashTable *evicted;
    GQueue evicted_by_age;
    uint64_t evicted_bytes; /* ever; an extent's eviction number is this sum before it */

    struct depth_epoch {
        uint64_t first_number;
        uint64_t most_held;
        bool had_eviction_miss;
        bool had_waste;
    } epoch;
};

void depth_init(struct depth *depth);
void depth_clear(struct depth *depth);

/* What the depth would be with this view. An update makes it so. */
uint64_t depth_for(const struct depth *depth, const struct prefetch_view *view, uint64_t held);
void depth_update(struct depth *depth, const struct prefetch_view *view, uint64_t held);

void depth_begin_epoch(struct depth *depth);
void depth_note_held(struct depth *depth, uint64_t held);
void depth_note_eviction(struct depth *depth, struct extent_key key, uint32_t bytes);

/* Returns whether it is an eviction miss. */
bool depth_note_miss(struct depth *depth, struct extent_key key);

/* Hinted bytes were fetched and never read. */
void depth_note_waste(struct depth *depth, uint64_t bytes);

#endif
