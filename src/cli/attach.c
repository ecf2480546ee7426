#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "cli/cli.h"

static int run_attach(const struct cli_arguments *arguments)
{
    struct control_request request = {.command = CONTROL_ATTACH};

    if (arguments->operand_count != 2)
        return cli_usage_error(&attach_subcommand, "attach needs a DIR and a MOUNT");
    if (!realpath(arguments->operands[0], request.dir)) {
        log_error("%s: %s; name a directory on the flash", arguments->operands[0], strerror(errno));
        return EXIT_FAILURE;
    }
    return cli_send(arguments->operands[1], &request, NULL);
}

const struct subcommand attach_subcommand = {
    .name = "attach",
    .summary = "Start using a directory on flash as the cache of a mount",
    .operand = "DIR MOUNT",
    .counts_operands = true,
    .run = run_attach,
};
