#include "policy/inflow.h"

#include <glib.h>

#include "base/clock.h"

/* A flow is light, however long it lasts, while it is slower than this many bytes a second. */
#define LIGHT_RATE (2 * MIB)

#define STILL_BULK (4 * MIB)

bool inflow_begins_bulk(struct inflow *inflow, uint64_t bytes, uint64_t threshold, int64_t now)
{
    double leaked = (double)(now - inflow->time) / SECOND * LIGHT_RATE;

    inflow->level -= (uint64_t)MIN((double)inflow->level, leaked);
    inflow->level += bytes;
    inflow->time = now;
    return inflow->level > threshold;
}

bool inflow_stays_bulk(struct inflow *inflow, uint64_t bytes, int64_t now)
{
    bool stays = inflow_begins_bulk(inflow, bytes, STILL_BULK, now);

    inflow->level = MIN(inflow->level, 2 * STILL_BULK);
    return stays;
}
