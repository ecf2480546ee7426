/* Turns the lines of the configuration file that concern one mount into its options. */
#ifndef EXCES_FUSE_CONFIG_KEYS_H
#define EXCES_FUSE_CONFIG_KEYS_H

#include "base/inifile.h"
#include "fuse/options.h"

struct config_keys {
    const struct inifile *file;
    GHashTable *profiles;      /* those that the file defines, by name */
    const GPtrArray *defaults; /* of struct inifile_entry */
    const GPtrArray *own;      /* those of the mount's section; NULL if it has none */
};

/* Sets `*source` to the line that names SOURCE, or to NULL. Returns 0 or -EINVAL. */
int config_keys_apply(const struct config_keys *keys, struct mount_options *options,
                      const struct inifile_entry **source, struct error *error);

#endif
