/*
 * From a path that the mount shows to its node, from the catalog alone. Called with the
 * engine's lock, which these keep.
 */
#ifndef EXCES_ENGINE_ADVICE_PATHS_H
#define EXCES_ENGINE_ADVICE_PATHS_H

#include "engine/advice/advice.h"
#include "engine/core/shown_path.h"

/* Where a path leads. Symlinks are not followed. */
struct destination {
    struct node *node; /* held; NULL if there is none */
    struct node *dir;  /* held: the last directory on the way */
    bool has_parent;   /* `dir` is the one that holds, or would hold, the last name */
    bool is_certain;   /* all on the way are listed; if not, an earlier epoch's names were used */
    bool is_barred;    /* the adviser may not search one of them */
};

/* `adviser` may be NULL. */
struct destination paths_follow(struct engine *engine, const char *path,
                                const struct adviser *adviser);
void paths_release(struct engine *engine, struct destination *destination);

#endif
