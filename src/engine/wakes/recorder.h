/* Entering each wake, stop and idle period in the history. Called without the lock. */
#ifndef EXCES_ENGINE_WAKES_RECORDER_H
#define EXCES_ENGINE_WAKES_RECORDER_H

#include "engine/core/state.h"

/* Loads the history. Needs SOURCE locked, and no thread started. */
void recorder_open(struct engine *engine);

/* Once the last drain has ended. */
void recorder_close(struct engine *engine);

#endif
