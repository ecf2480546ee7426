/* Catching the disk up with the journal. One thread drains at a time. */
#ifndef EXCES_ENGINE_DRAIN_DRAIN_H
#define EXCES_ENGINE_DRAIN_DRAIN_H

#include "engine/core/state.h"

/*
 * Runs one round: finishes an interrupted drain, then writes and syncs everything pending. Lets the
 * lock go. Leaves its outcome in `engine->drain`.
 */
void drain_run(struct spindle *spindle);

/* The outcome of the last round: 0 if the disk took everything. */
int drain_outcome(struct spindle *spindle, struct error *error);

/* Applies any operation read back from the journal; a `struct replay` callback. */
bool drain_replay(void *spindle, const struct op *op);

/* Frees an unfinished plan, before the engine goes. */
void drain_forget(struct spindle *spindle);

#endif
