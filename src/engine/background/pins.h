#ifndef EXCES_ENGINE_BACKGROUND_PINS_H
#define EXCES_ENGINE_BACKGROUND_PINS_H

#include "engine/core/state.h"

/*
 * Holds what is on flash of the pinned trees, and lets go of what is no longer in them. With
 * `fetch`, also brings in what is missing, from the disks that are awake. Lets the lock go.
 */
void pins_sweep(struct engine *engine, bool fetch);

#endif
