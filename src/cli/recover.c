#include <errno.h>
#include <stdio.h>

#include "cli/unmounted.h"

enum {
    FLAG_SALVAGE,
    FLAG_SOURCE,
    FLAG_STATE
};

static int run_recover(const struct cli_arguments *arguments)
{
    struct unmounted cache = unmounted_prepare(
        arguments->operands[0], arguments->values[FLAG_STATE], arguments->values[FLAG_SOURCE]);
    bool salvage = arguments->flags[FLAG_SALVAGE];
    struct error error;
    int rc;

    if (!unmounted_open(&cache))
        return EXIT_FAILURE;
    unmounted_print(&cache.findings);
    fflush(stdout);
    if (cache.findings.damage->len > 0 && !salvage)
        rc = error_set(&error, -EBADMSG,
                       "the journal is damaged, so nothing was applied; add --salvage to apply "
                       "what is left, and then inspect the files listed");
    else
        rc = offline_recover(cache.engine, salvage, &error);
    if (rc == 0 && cache.findings.changes->len > 0)
        puts("Applied.");
    return unmounted_finish(&cache, rc, &error);
}

const struct subcommand recover_subcommand = {
    .name = "recover",
    .summary = "Apply an unmounted cache's journal to its SOURCE",
    .operand = "CACHE",
    .flags = {[FLAG_SALVAGE] = {"--salvage", "go on past damage, giving up what is unreadable"},
              [FLAG_SOURCE] = SOURCE_FLAG,
              [FLAG_STATE] = STATE_FLAG},
    .run = run_recover,
};
