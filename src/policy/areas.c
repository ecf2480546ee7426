#include "policy/areas.h"

#include <stdbool.h>

#include "policy/writeback.h"

#define LEAST_SHARE (2 * AREA_STEP)
#define FADE        0.5

void areas_init(struct areas *areas)
{
    *areas = (struct areas){.shares = {
                                [AREA_CACHING] = (1 - JOURNAL_AREA) * 3 / 4,
                                [AREA_PREFETCH] = (1 - JOURNAL_AREA) / 4,
                                [AREA_WRITEBACK] = JOURNAL_AREA,
                            }};
}

void areas_note_overflow(struct areas *areas, enum area area, double wake_joules)
{
    areas->gains[area] += wake_joules * AREA_STEP / (areas->shares[area] + AREA_STEP);
}

/* Of two that gain alike, the larger can better spare a step. */
static bool gains_less(const struct areas *areas, enum area area, enum area other)
{
    if (areas->gains[area] != areas->gains[other])
        return areas->gains[area] < areas->gains[other];
    return areas->shares[area] > areas->shares[other];
}

void areas_balance(struct areas *areas)
{
    enum area most = AREA_CACHING;

    for (enum area area = 0; area < AREA_COUNT; area++)
        if (gains_less(areas, most, area))
            most = area;
    enum area least = most;
    for (enum area area = 0; area < AREA_COUNT; area++)
        if (areas->shares[area] > LEAST_SHARE && gains_less(areas, area, least))
            least = area;

    if (areas->gains[least] < areas->gains[most]) {
        areas->shares[least] -= AREA_STEP;
        areas->shares[most] += AREA_STEP;
        /* What it lacked has been given. */
        areas->gains[most] = 0;
    }
    for (enum area area = 0; area < AREA_COUNT; area++)
        areas->gains[area] *= FADE;
}
