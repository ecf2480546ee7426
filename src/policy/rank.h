/*
 * Popularity from recency and frequency (EXCES paper, 4.1): each access adds a weight that halves
 * every half-life.
 *
 * A score is half_life * log2(sum of 2^(t / half_life)) over the access times t: the instant at
 * which the summed weight equals that of one fresh access. So one access at t scores t, twice the
 * weight scores one half-life more, and time alone changes no score.
 */
#ifndef EXCES_POLICY_RANK_H
#define EXCES_POLICY_RANK_H

#include <stdbool.h>
#include <stdint.h>

#include "base/clock.h"

/* A score lies within 64 half-lives of the clock, which must fit in 63 bits. */
#define RANK_LONGEST_HALF_LIFE (365 * 86400 * SECOND)

struct rank {
    int64_t score;
    uint64_t serial; /* breaks ties: unique, and greater for the more recent */
};

/* The quantum that holds `now`. Accesses to an extent within one quantum count once. */
uint32_t rank_quantum(int64_t now);

/* `score` with one more access, at `now`. `half_life` is taken as between 1 ns and a year. */
int64_t rank_add_access(int64_t score, int64_t now, int64_t half_life);

bool rank_is_below(const struct rank *rank, const struct rank *other);

#endif
