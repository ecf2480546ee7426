/* drives_find with the machine as a parameter, so that tests can make one up. */
#ifndef EXCES_DISK_DRIVES_HOST_H
#define EXCES_DISK_DRIVES_HOST_H

#include "disk/transport.h"

struct drives_host {
    const char *sysfs;
    const struct transport *transport;
};

/* As in the mount table. The strings may be NULL. */
struct drives_filesystem {
    dev_t device;
    const char *type;
    const char *source;
};

int drives_find_on(const struct drives_host *host, const struct drives_filesystem *filesystem,
                   const struct drives_config *config, struct drives **found, struct error *error);

#endif
