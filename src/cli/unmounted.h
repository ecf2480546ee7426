/* What `exces check`, `recover` and `discard` share. */
#ifndef EXCES_CLI_UNMOUNTED_H
#define EXCES_CLI_UNMOUNTED_H

#include "cli/cli.h"
#include "engine/offline.h"

#define STATE_FLAG                                                                                 \
    {                                                                                              \
        "--state", "the state directory that the mount used", "DIR"                                \
    }
#define SOURCE_FLAG                                                                                \
    {                                                                                              \
        "--source", "where SOURCE is, if not where it was", "DIR"                                  \
    }

struct unmounted {
    struct offline_config config; /* owns its strings */
    struct engine *engine;
    struct offline_findings findings;
};

/* Makes the paths absolute. Any of them may be NULL. */
struct unmounted unmounted_prepare(const char *cache, const char *state, const char *source);

/* Opens and verifies the cache. Returns false, having printed why, if it cannot. */
bool unmounted_open(struct unmounted *cache);

/* Prints `error` if `rc` is negative, frees everything, and returns the exit status. */
int unmounted_finish(struct unmounted *cache, int rc, const struct error *error);

/* Lists the pending changes and the damage on standard output. */
void unmounted_print(const struct offline_findings *findings);

#endif
