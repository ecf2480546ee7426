/* The libfuse low-level operations: each translates one request for the engine. */
#ifndef EXCES_FUSE_OPERATIONS_H
#define EXCES_FUSE_OPERATIONS_H

#include <fuse_lowlevel.h>

#include "control/server.h"
#include "engine/engine.h"

/* The session's user data. */
struct served {
    struct engine *engine;
    struct control_server *control;
    bool opens_files; /* this kernel cannot do without open and opendir */
    bool opens_dirs;
};

extern const struct fuse_lowlevel_ops operations;

#endif
