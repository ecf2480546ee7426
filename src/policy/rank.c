#include "policy/rank.h"

#include <glib.h>
#include <math.h>

#define QUANTUM SECOND

uint32_t rank_quantum(int64_t now)
{
    return (uint32_t)(now / QUANTUM);
}

int64_t rank_add_access(int64_t score, int64_t now, int64_t half_life)
{
    double scale = (double)CLAMP(half_life, 1, RANK_LONGEST_HALF_LIFE);
    int64_t heavier = MAX(score, now);
    int64_t lighter = MIN(score, now);

    /* Only the ratio of the two weights leaves the log domain, and it is at most 1. */
    double ratio = exp2((double)(lighter - heavier) / scale);
    return heavier + (int64_t)(scale * log2(1 + ratio));
}

bool rank_is_below(const struct rank *rank, const struct rank *other)
{
    if (rank->score != other->score)
        return rank->score < other->score;
    return rank->serial < other->serial;
}
