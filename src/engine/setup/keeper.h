/* Reacts to flash that appears, fails or is pulled. Called without any lock. */
#ifndef EXCES_ENGINE_SETUP_KEEPER_H
#define EXCES_ENGINE_SETUP_KEEPER_H

#include "engine/core/state.h"

/* Starts no thread. */
void keeper_create(struct engine *engine);

/* The directory of enrolled flash that is mounted now, or NULL. Free it with g_free. */
char *keeper_look(struct engine *engine);

void keeper_start(struct engine *engine);

/* Waits for flash that is coming or going, and frees the keeper. The epochs must still be running.
 */
void keeper_destroy(struct engine *engine);

#endif
