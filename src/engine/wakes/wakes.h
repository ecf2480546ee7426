/* The history of wakes, as the control channel sees it. Thread-safe; never touches a disk. */
#ifndef EXCES_ENGINE_WAKES_WAKES_H
#define EXCES_ENGINE_WAKES_WAKES_H

#include "engine/advice/advice.h"
#include "history/history.h"

/*
 * A copy with the spells after the id `after`, waiting until `deadline` while there is none. An
 * asker who is not trusted learns of no other user's process or path, and never waits. The caller
 * destroys `*copy`.
 */
int wakes_read(struct engine *engine, const struct adviser *asker, uint64_t after, int64_t deadline,
               struct history **copy, struct error *error);

/* Ends every such wait, now and from now on. */
void wakes_release_readers(struct engine *engine);

#endif
