#include "policy/psbc_scale.h"

/* The weight of the latest period. A first reading misses throughout, and must not settle it. */
#define SMOOTHING 0.25

void scale_clear(struct scale *scale)
{
    ghost_clear(&scale->alone);
}

double scale_value(const struct scale *scale)
{
    return 1 - scale->lost;
}

void scale_note_hit(struct scale *scale, struct policy_access access, uint64_t capacity)
{
    ghost_add(&scale->alone, access.key, access.bytes, 0, capacity);
}

static void update(struct scale *scale)
{
    double lost = scale->real.joules > 0 ? scale->unavoidable.joules / scale->real.joules : 1;

    scale->lost += SMOOTHING * (MIN(lost, 1) - scale->lost);
    period_restart(&scale->real, false);
    period_restart(&scale->unavoidable, false);
}

void scale_note_fetch(struct scale *scale, const struct disk_costs *costs,
                      struct policy_fetch fetch, uint64_t capacity, int64_t now)
{
    struct policy_access extent = fetch.extent;

    if (period_is_overlong(&scale->real, now))
        update(scale);
    period_add(&scale->real, costs, extent.bytes, 0, now);
    if (!ghost_find(&scale->alone, extent.key, NULL))
        period_add(&scale->unavoidable, costs, extent.bytes, 0, now);
    if (!fetch.is_bulk)
        scale_note_hit(scale, extent, capacity);
}
