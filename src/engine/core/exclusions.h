/*
 * The files whose data is never cached, on flash or in RAM: it is read from the disk and written
 * straight to it. Their names and attributes are kept like any others. Called with the lock.
 */
#ifndef EXCES_ENGINE_CORE_EXCLUSIONS_H
#define EXCES_ENGINE_CORE_EXCLUSIONS_H

#include "engine/core/state.h"

/* The pattern that excludes the node, or NULL. Keeps the lock, and is free without patterns. */
const char *exclusions_match(struct engine *engine, const struct node *node);

/* Evicts what was cached before it was excluded, as by a rename. Lets the lock go in between. */
void exclusions_sweep(struct engine *engine);

#endif
