#include "cli/cli.h"

static int run_sleep(const struct cli_arguments *arguments)
{
    return cli_ask(arguments->operands[0], CONTROL_SLEEP, NULL);
}

const struct subcommand sleep_subcommand = {
    .name = "sleep",
    .summary = "Finish the disk's work, and wait until it is asleep",
    .operand = "MOUNT",
    .run = run_sleep,
};
