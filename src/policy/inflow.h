/* Tells bulk from light use: a bucket that fills with bytes and leaks at a steady rate. */
#ifndef EXCES_POLICY_INFLOW_H
#define EXCES_POLICY_INFLOW_H

#include "base/extent.h"

/* How far a flow must outrun the leak to be bulk, on a disk that spins. */
#define INFLOW_BULK (64 * MIB)

/* Zeros are an empty one. */
struct inflow {
    uint64_t level;
    int64_t time;
};

/* Returns whether the level is now above `threshold`. */
bool inflow_begins_bulk(struct inflow *inflow, uint64_t bytes, uint64_t threshold, int64_t now);

/* For a flow that counts as bulk already: whether it still does. A pause of 2 s ends it. */
bool inflow_stays_bulk(struct inflow *inflow, uint64_t bytes, int64_t now);

#endif
