/* What a file's name says about how it is played. */
#ifndef EXCES_ENGINE_BACKGROUND_MEDIA_H
#define EXCES_ENGINE_BACKGROUND_MEDIA_H

#include "engine/core/state.h"

/* How much of its start and end a player or a scanner probes; both 0 for other files. */
struct media_ends {
    uint64_t head;
    uint64_t tail;
};

/* A NULL `name` stands for any media file. */
struct media_ends media_ends(const char *name);

/*
 * The files of the same kind that follow `node` in its directory, in natural order, as an array of
 * struct prefetch_file. Uses the catalog alone. May let the lock go.
 */
GArray *media_successors(struct engine *engine, struct node *node);

#endif
