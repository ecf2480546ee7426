/* The prefetch cache of Papathanasiou and Scott (4.3): extents that wait for their time of use. */
#ifndef EXCES_POLICY_PREFETCH_HELD_H
#define EXCES_POLICY_PREFETCH_HELD_H

#include "policy/prefetch_run.h"

/* As a review time: the hold ends at once, through no fault of the forecast. */
#define HELD_RELEASED INT64_MIN

struct held_extent {
    struct extent_key key;
    int64_t due;
    int64_t review; /* when to ask whether it is still expected */
    uint32_t bytes;
    uint32_t blame; /* the bytes that count against the depth if it is never read */
    uint64_t plan;  /* the number of the last plan that wanted it */
    GSequenceIter *place;
};

struct held {
    GTree *by_key;
    GSequence *by_review;
    uint64_t bytes;
};

void held_init(struct held *held);
void held_clear(struct held *held);

/* Replaces any hold on the same extent. */
struct held_extent *held_add(struct held *held, struct prefetch_item item, uint32_t bytes);
struct held_extent *held_find(const struct held *held, struct extent_key key);
bool held_remove(struct held *held, struct extent_key key);

void held_set_due(struct held_extent *hold, int64_t due);

/* A hold whose review is due, or NULL. */
struct held_extent *held_next_to_review(const struct held *held, int64_t now);

void held_release_file(struct held *held, uint64_t node);

/* Keeps at most `room` bytes of the holds that `plan` did not want: those needed soonest. */
void held_release_surplus(struct held *held, uint64_t plan, uint64_t room, int64_t now);

#endif
