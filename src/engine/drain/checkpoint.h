#ifndef EXCES_ENGINE_DRAIN_CHECKPOINT_H
#define EXCES_ENGINE_DRAIN_CHECKPOINT_H

#include "engine/core/state.h"

/*
 * Drops the deltas that are no longer needed, and begins the journal anew with the rest. Called
 * with changes paused and no plan; lets the lock go. Changes then resume, while the files that are
 * no longer needed are removed.
 */
void checkpoint_and_resume(struct spindle *spindle);

/* The same, but it leaves changes paused and the files in place. */
void checkpoint_write(struct spindle *spindle);

#endif
