/* Resolves the directories of a mount and checks how they lie in one another. Creates nothing. */
#ifndef EXCES_FUSE_PATHS_H
#define EXCES_FUSE_PATHS_H

#include "base/error.h"

/* Owns its strings. */
struct mount_paths {
    char *source;
    char *mountpoint;
    char *cache; /* may be NULL; its last component may be missing */
    char *state; /* NULL for the default; any of its components may be missing */
};

/*
 * Makes each path absolute and free of symlinks, and refuses layouts in which the daemon would
 * cache its own files or wait for itself. Returns 0 or a negative errno.
 */
int paths_resolve(struct mount_paths *paths, struct error *error);

void paths_free(struct mount_paths *paths);

#endif
