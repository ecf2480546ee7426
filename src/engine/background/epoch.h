/*
 * The disk's bursts. One thread drains, switches routes, and ends each burst: a last drain, a
 * reconfiguration, a sync and standby.
 */
#ifndef EXCES_ENGINE_BACKGROUND_EPOCH_H
#define EXCES_ENGINE_BACKGROUND_EPOCH_H

#include "engine/core/state.h"

/* Start and stop all of the engine's threads. Called without the lock. */
void epoch_start(struct engine *engine);
void epoch_stop(struct engine *engine);

/* Whether changes belong on ROUTE_DISK whatever the load. */
bool epoch_must_write_through(const struct engine *engine);

#endif
