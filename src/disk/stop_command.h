/* The user's own way to stop a disk. */
#ifndef EXCES_DISK_STOP_COMMAND_H
#define EXCES_DISK_STOP_COMMAND_H

#include <stdint.h>

#include "base/error.h"

/*
 * Runs `command` through /bin/sh in /, with `node` as $1, default signal handling and none of this
 * process's descriptors. After `timeout` nanoseconds it is killed with its children.
 */
int stop_command_run(const char *command, const char *node, int64_t timeout, struct error *error);

#endif
