#include <stdio.h>

#include "cli/cli.h"

static int run_eject(const struct cli_arguments *arguments)
{
    int status = cli_ask(arguments->operands[0], CONTROL_EJECT, NULL);

    if (status == EXIT_SUCCESS)
        puts(
            "The disk holds everything, and the flash is synced and no longer used: safe to pull.");
    return status;
}

const struct subcommand eject_subcommand = {
    .name = "eject",
    .summary = "Drain, stop using the flash, and say when it is safe to pull",
    .operand = "MOUNT",
    .run = run_eject,
};
