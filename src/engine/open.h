/* The steps of opening an engine, shared by a mount and by the work on an unmounted cache. */
#ifndef EXCES_ENGINE_OPEN_H
#define EXCES_ENGINE_OPEN_H

#include "engine/core/state.h"
#include "journal/replay.h"

/* Opens SOURCE, and checks that it is the one that the cache, if open, belongs to. */
int open_source(struct engine *engine, struct error *error);

/* Opens the journal and checks its format, changing nothing. */
int open_journal(struct engine *engine, struct error *error);

/* Opens the catalog: on flash, or in RAM so as to leave the flash as it is. */
void open_catalog(struct engine *engine, bool on_flash);

/* Reads the journal into deltas. The caller unrefs `replay->damage`, even after a failure. */
int open_replay(struct engine *engine, struct replay *replay, struct error *error);

/* Reads the root from the disk, unless the journal has described it, and holds it for good. */
int open_root(struct engine *engine, struct error *error);

/* Frees an engine that was opened only in part, or not started. */
void open_abandon(struct engine *engine);

/* Drains, and if nothing is left gives up the claim and erases the journal. */
int close_journal(struct engine *engine, struct error *error);

#endif
