/* Turns saving rates into the sweeps that an extent survives in the regular region (PS-BC, 3.4). */
#ifndef EXCES_POLICY_PSBC_NORM_H
#define EXCES_POLICY_PSBC_NORM_H

#include <glib.h>
#include <stdbool.h>

#define NORM_RESOLUTION_MAX 64

struct norm {
    double floor;
    double ceiling;
    unsigned resolution;
    bool is_rising;       /* the direction of the last tuning */
    double regular_saved; /* by hits in the regular region since then */
    double victims_lost;  /* by misses that the victim buffer remembered */
};

void norm_init(struct norm *norm);

/* From 1, at the floor and below, to one more than the resolution. */
unsigned norm_apply(const struct norm *norm, double rate);

/* Sets floor and ceiling from an array of doubles, which it sorts. */
void norm_fit(struct norm *norm, GArray *rates);

void norm_tune(struct norm *norm);

#endif
