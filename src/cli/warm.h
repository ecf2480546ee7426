/* Filling the cache with a progress line and a summary, for `exces warm` and `exces pin`. */
#ifndef EXCES_CLI_WARM_H
#define EXCES_CLI_WARM_H

#include "cli/cli.h"

/* Like `exces warm`, but pins each path. Returns the exit status. */
int warm_and_pin(const struct cli_arguments *arguments);

#endif
