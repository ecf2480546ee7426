/* From a node to the path that the mount shows, by the catalog alone. Keeps the engine's lock. */
#ifndef EXCES_ENGINE_CORE_SHOWN_PATH_H
#define EXCES_ENGINE_CORE_SHOWN_PATH_H

#include "engine/core/state.h"

/* One of the node's paths, with `name` after it unless NULL; NULL if it has none. Use g_free. */
char *paths_of(struct engine *engine, uint64_t id, const char *name);

#endif
