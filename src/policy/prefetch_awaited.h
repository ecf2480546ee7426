/* The prefetch cache of Papathanasiou and Scott (4.3): extents that wait for their time of use. */
#ifndef EXCES_POLICY_PREFETCH_AWAITED_H
#define EXCES_POLICY_PREFETCH_AWAITED_H

#include "policy/prefetch_run.h"

/* As a review time: the hold ends at once, through no fault of the forecast. */
#define AWAITED_RELEASED INT64_MIN

struct awaited_extent {
    struct extent_key key;
    int64_t due;
    int64_t review; /* when to ask whether it is still expected */
    uint32_t bytes;
    uint32_t blame; /* the bytes that count against the depth if it is never read */
    uint64_t plan;  /* the number of the last plan that wanted it */
    GSequenceIter *place;
};

struct awaited {
    GTree *by_key;
    GSequence *by_review;
    uint64_t bytes;
};

void awaited_init(struct awaited *awaited);
void awaited_clear(struct awaited *awaited);

/* Replaces any hold on the same extent. */
struct awaited_extent *awaited_add(struct awaited *awaited, struct prefetch_item item,
                                   uint32_t bytes);
struct awaited_extent *awaited_find(const struct awaited *awaited, struct extent_key key);
bool awaited_remove(struct awaited *awaited, struct extent_key key);

void awaited_set_due(struct awaited_extent *hold, int64_t due);

/* A hold whose review is due, or NULL. */
struct awaited_extent *awaited_next_to_review(const struct awaited *awaited, int64_t now);

void awaited_release_file(struct awaited *awaited, uint64_t node);

/* Keeps at most `room` bytes of the holds that `plan` did not want: those needed soonest. */
void awaited_release_surplus(struct awaited *awaited, uint64_t plan, uint64_t room, int64_t now);

#endif
