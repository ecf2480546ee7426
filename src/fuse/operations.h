/* The libfuse low-level operations: each translates one request for the engine. */
#ifndef EXCES_FUSE_OPERATIONS_H
#define EXCES_FUSE_OPERATIONS_H

#include "fuse/ops/served.h"

extern const struct fuse_lowlevel_ops operations;

#endif
