#include <errno.h>

#include "cli/unmounted.h"

enum {
    FLAG_STATE
};

static int run_check(const struct cli_arguments *arguments)
{
    struct unmounted cache =
        unmounted_prepare(arguments->operands[0], arguments->values[FLAG_STATE], NULL);
    struct error error;
    int rc = 0;

    if (!unmounted_open(&cache))
        return EXIT_FAILURE;
    unmounted_print(&cache.findings);
    if (cache.findings.damage->len > 0)
        rc = error_set(&error, -EBADMSG,
                       "the journal is damaged; 'exces recover --salvage %s' applies what is left",
                       cache.config.cache_dir);
    return unmounted_finish(&cache, rc, &error);
}

const struct subcommand check_subcommand = {
    .name = "check",
    .summary = "Verify an unmounted cache's journal and list its changes",
    .operand = "CACHE",
    .flags = {[FLAG_STATE] = STATE_FLAG},
    .run = run_check,
};
