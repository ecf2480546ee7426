/* The configuration file, exces.conf(5): its sections, and which of them concern a mount. */
#ifndef EXCES_FUSE_CONFIG_FILE_H
#define EXCES_FUSE_CONFIG_FILE_H

#include "fuse/options.h"

struct config_file;

/*
 * Reads the file and checks all of it. `path` may be "none", or NULL for the default file, which
 * need not exist. Returns 0 or a negative errno.
 */
int config_file_load(const char *path, struct config_file **loaded, struct error *error);
void config_file_free(struct config_file *config);

/* For messages. */
const char *config_file_path(const struct config_file *config);

/* The mount point of each [mount] section in turn, then NULL. */
const char *config_file_mountpoint(const struct config_file *config, unsigned index);

/*
 * Applies [defaults] and the section for `options->paths.mountpoint`, if there is any. Fills in
 * SOURCE if it is NULL and the section has it, and fails if the two differ.
 */
int config_file_apply(const struct config_file *config, struct mount_options *options,
                      struct error *error);

#endif
