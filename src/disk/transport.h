/* All access to device nodes, in one table that tests replace. Errors are negative errnos. */
#ifndef EXCES_DISK_TRANSPORT_H
#define EXCES_DISK_TRANSPORT_H

#include <sys/types.h>

#include "disk/scsi.h"

struct transport {
    /* The number of a block device, or -ENOTBLK. Does not open it. */
    int (*identify)(const char *node, dev_t *number);

    /* Whether this process may send it commands. Does not open it. */
    bool (*permitted)(const char *node);

    /* Succeeds if the device replied, whatever it said. */
    int (*send)(const char *node, dev_t number, const struct scsi_command *command,
                struct scsi_reply *reply);
};

extern const struct transport transport_sg_io;

#endif
