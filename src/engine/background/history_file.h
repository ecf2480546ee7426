/* Keeping the history of wakes in the state directory, without ever waking a disk for it. */
#ifndef EXCES_ENGINE_BACKGROUND_HISTORY_FILE_H
#define EXCES_ENGINE_BACKGROUND_HISTORY_FILE_H

#include "engine/core/state.h"

/* Sets `engine->wakes.history`: an empty one if the file is missing, damaged or refused. */
void history_file_open(struct engine *engine);

/* For the start and the end of a burst. Lets the lock go; the caller must hold no turn. */
void history_file_save(struct engine *engine);

/* Saves a last time, and frees the history. Like history_file_open, without the lock. */
void history_file_close(struct engine *engine);

#endif
