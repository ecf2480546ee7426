/*
 * A device's scale (PS-BC, 3.5): of the energy that it spends beyond standing by, the share that
 * it would save if it had the whole cache to itself.
 */
#ifndef EXCES_POLICY_PSBC_SCALE_H
#define EXCES_POLICY_PSBC_SCALE_H

#include "policy/costs.h"
#include "policy/ghost.h"
#include "policy/policy.h"

/* Zeros are a scale of 1. */
struct scale {
    double lost;        /* 1 less the scale */
    struct ghost alone; /* what the cache would hold then */
    struct period real;
    struct period unavoidable;
};

void scale_clear(struct scale *scale);
double scale_value(const struct scale *scale);

void scale_note_hit(struct scale *scale, struct policy_access access, uint64_t capacity);
void scale_note_fetch(struct scale *scale, const struct disk_costs *costs,
                      struct policy_fetch fetch, uint64_t capacity, int64_t now);

#endif
