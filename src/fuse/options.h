/* The command line of `exces-fuse`. */
#ifndef EXCES_FUSE_OPTIONS_H
#define EXCES_FUSE_OPTIONS_H

#include <fuse_opt.h>
#include <stdbool.h>

#include "engine/engine.h"
#include "fuse/disk_settings.h"
#include "fuse/paths.h"
#include "fuse/selection.h"

struct mount_options {
    struct engine_config engine;
    const char *mountpoint; /* absolute and free of symlinks */
    bool foreground;
    struct fuse_args kernel_args; /* for fuse_session_new */
    int64_t flash_wait;           /* only passed on, to mount.exces */
    GPtrArray *taken;             /* the options so far, in order */

    /* Owned text behind the fields above. */
    struct mount_paths paths;
    struct disk_settings *disks;
    struct selection *selection;
    char *policy_name;
    char *fsname;
};

/*
 * Returns -1 to go on and mount. Otherwise returns the exit status, having printed the help, the
 * version, the answer to --check or a refusal, and leaves nothing to free. Changes no file. Not
 * thread-safe.
 */
int options_parse(int argc, char **argv, struct mount_options *options);

/* Harmless after a failed options_parse, or a second time. */
void options_free(struct mount_options *options);

#endif
