/* The command line of `exces-fuse`. */
#ifndef EXCES_FUSE_OPTIONS_H
#define EXCES_FUSE_OPTIONS_H

#include <fuse_opt.h>
#include <stdbool.h>

#include "engine/engine.h"
#include "fuse/disk_settings.h"
#include "fuse/paths.h"

struct mount_options {
    struct engine_config engine;
    const char *mountpoint; /* absolute and free of symlinks */
    bool foreground;
    struct fuse_args kernel_args; /* for fuse_session_new */

    /* Owned text behind the fields above. */
    struct mount_paths paths;
    struct disk_settings *disks;
    char *policy_name;
    char *fsname;
};

/*
 * Returns -1 to go on and mount. Otherwise returns the exit status, having printed the help, the
 * version or a refusal, and leaves nothing to free. Changes no file. Not thread-safe.
 */
int options_parse(int argc, char **argv, struct mount_options *options);

/* Harmless after a failed options_parse, or a second time. */
void options_free(struct mount_options *options);

#endif
