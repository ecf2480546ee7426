/* Putting extents on flash: the paper's reconfigurator, and what `exces warm` shares with it. */
#ifndef EXCES_ENGINE_BACKGROUND_FILL_H
#define EXCES_ENGINE_BACKGROUND_FILL_H

#include "engine/core/request.h"

/* The reconfigurator's thread, given the engine. It runs whenever `engine->fill.wanted` is set. */
void *fill_run(void *argument);

/*
 * Reads an extent that is to be cached, from RAM or from a disk that is awake, behind demand reads.
 * Moves the request to its disk. -ENOENT if it never can be, -EAGAIN if it cannot or need not now.
 */
int fill_read(struct request *request, struct node *node, uint64_t index, GBytes **extent);

/*
 * Puts an extent on flash, evicting the least valuable ones if it needs their room. `version` is
 * the node's data_version when the extent was read. Lets the lock go. Returns 0, -EAGAIN if the
 * file has changed since, -EDQUOT if the flash is to be spared, or an error.
 */
int fill_store(struct request *request, struct node *node, uint64_t index, GBytes *extent,
               uint32_t version);

#endif
