/* The work of exces-hintd on one mount. */
#ifndef EXCES_HINTD_SERVE_H
#define EXCES_HINTD_SERVE_H

#include "control/protocol.h"

struct serve_config {
    struct control_address address;
    int64_t min_run;
    bool once; /* take the trace as it stands, and do not wait for more */
    bool verbose;
};

/*
 * Returns 0 when the mount has ended, on SIGTERM, SIGINT or SIGHUP, or with `once` when all is
 * learned. Fails with -EADDRINUSE if another process serves the mount.
 */
int serve(const struct serve_config *config, struct error *error);

#endif
