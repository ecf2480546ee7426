/*
 * The database's file in the state directory, which may lie on a disk that must be left asleep.
 * Called without any lock, unless noted.
 */
#ifndef EXCES_ENGINE_ADVICE_SAVING_H
#define EXCES_ENGINE_ADVICE_SAVING_H

#include "engine/advice/state.h"

/* Sets `advice->db`: an empty one if the file is missing, damaged or refused. Needs SOURCE locked.
 */
void saving_open(struct advice *advice);

/* Writes any change, even to a sleeping disk. */
void saving_close(struct advice *advice);

/* Writes any change, unless that would wake a disk. Returns 0 or a negative errno. */
int saving_write(struct advice *advice, struct error *error);

/* Whether to call saving_write. If later, lowers `*next` to that time. With the engine's lock. */
bool saving_is_due(struct advice *advice, int64_t *next);

#endif
