/* Opening and closing the disks beneath SOURCE. Called without the lock, while no thread runs. */
#ifndef EXCES_ENGINE_SETUP_SPINDLES_H
#define EXCES_ENGINE_SETUP_SPINDLES_H

#include "engine/core/state.h"

/* Creates the catalog, and a spindle for SOURCE and for each other disk mounted beneath it. */
int spindles_find(struct engine *engine, struct error *error);

/* Gives a spindle that was made from a cache's labels its disk. */
int spindles_open_disk(struct spindle *spindle, struct error *error);

/* Keeps other EXCES processes away from the disk. */
int spindles_lock(struct spindle *spindle, struct error *error);

/* Reads the top directory from the disk, unless the journal has described it, and holds it for
 * good. */
int spindles_open_top(struct spindle *spindle, struct error *error);

/* Drains and syncs, and gives up the claim if nothing is left. */
int spindles_close(struct spindle *spindle, struct error *error);

/* Frees an engine in any state of opening or closing. */
void spindles_free_engine(struct engine *engine);

#endif
