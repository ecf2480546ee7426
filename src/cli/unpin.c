#include "cli/hint.h"

static int run_unpin(const struct cli_arguments *arguments)
{
    int status = EXIT_SUCCESS;

    for (size_t i = 0; i < arguments->operand_count; i++)
        status |= hint_ask(arguments->operands[i], protocol_new_request(CONTROL_UNPIN), NULL);
    return status;
}

const struct subcommand unpin_subcommand = {
    .name = "unpin",
    .summary = "Let pinned files be replaced in the cache again",
    .operand = "PATH",
    .operand_repeats = true,
    .run = run_unpin,
};
