#include <stdio.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/status.h"
#include "control/members.h"

#define WATCH_SECONDS 2
#define CLEAR_SCREEN  "\033[H\033[J"

enum {
    FLAG_JSON,
    FLAG_PROMETHEUS,
    FLAG_WATCH,
};

static bool show(connection *mount, const bool *flags)
{
    json_object *request = protocol_new_request(CONTROL_STATUS);

    add_count(request, "node", mount->node);
    g_autoptr(json_object) status = reply_ask(mount, request);
    if (!status)
        return false;
    if (flags[FLAG_JSON]) {
        reply_print(status, !flags[FLAG_WATCH]);
    } else if (flags[FLAG_PROMETHEUS]) {
        status_print_metrics(status);
    } else {
        if (flags[FLAG_WATCH])
            fputs(isatty(STDOUT_FILENO) ? CLEAR_SCREEN : "\n", stdout);
        status_print_text(status, mount->path);
    }
    return true;
}

static int run_status(const struct cli_arguments *arguments)
{
    const bool *flags = arguments->flags;
    g_auto(connection) mount = {0};

    if (flags[FLAG_PROMETHEUS] && (flags[FLAG_JSON] || flags[FLAG_WATCH]))
        return cli_usage_error(&status_subcommand, "--prometheus does not go with %s",
                               flags[FLAG_JSON] ? "--json" : "--watch");
    if (!reply_connect(arguments->operands[0], &mount))
        return EXIT_FAILURE;
    while (show(&mount, flags)) {
        if (!flags[FLAG_WATCH] || fflush(stdout) != 0)
            return EXIT_SUCCESS;
        sleep(WATCH_SECONDS);
    }
    return EXIT_FAILURE;
}

const struct subcommand status_subcommand = {
    .name = "status",
    .summary = "Show the state of the disk and the cache, and of a file in it",
    .operand = "PATH",
    .flags = {[FLAG_JSON] = {"--json", "print one JSON object; exces(1) lists its fields"},
              [FLAG_PROMETHEUS] = {"--prometheus", "print metrics for a textfile collector"},
              [FLAG_WATCH] = {"--watch", "show it again every 2 seconds"}},
    .run = run_status,
};
