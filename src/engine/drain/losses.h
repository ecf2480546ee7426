/* What damage to the journal has cost. */
#ifndef EXCES_ENGINE_DRAIN_LOSSES_H
#define EXCES_ENGINE_DRAIN_LOSSES_H

#include "engine/drain/report.h"

/*
 * Reads all pending data, and names the files that lost some or that `lost_records` (of struct
 * damage) touch. Returns an array of struct engine_problem.
 */
GArray *losses_list(struct spindle *spindle, const struct report *report,
                    const GArray *lost_records);

/* Drops the pending data that cannot be read, so that the disk's own bytes, or zeros, show there.
 */
void losses_give_up(struct spindle *spindle);

#endif
