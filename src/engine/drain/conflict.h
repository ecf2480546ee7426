#ifndef EXCES_ENGINE_DRAIN_CONFLICT_H
#define EXCES_ENGINE_DRAIN_CONFLICT_H

#include "engine/core/request.h"

/*
 * Deals with the nodes that the last drain found edited, moved or removed behind the mount. Data
 * written through the mount is saved under another name; directories that are still needed are
 * made again. Called with changes paused and no plan; lets the lock go, and changes go on while it
 * copies. Returns whether any pending change was altered, so that a checkpoint and another drain
 * must follow.
 */
bool conflict_resolve_all(struct request *request);

#endif
