/*
 * The least energy that a cache could use if it knew the future, but could fetch an extent only
 * once something had pointed to it: a read, a hint, or a reader advancing towards it. Every policy
 * here is bound in that way.
 */
#ifndef EXCES_SIM_BOUND_H
#define EXCES_SIM_BOUND_H

#include "sim/sim.h"

/* Fills in all but the joules of the flash and the base system. */
struct sim_result bound_of(const struct workload *workload, const struct sim_setup *setup);

#endif
