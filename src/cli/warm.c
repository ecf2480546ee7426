#include "cli/warm.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/log.h"
#include "base/units.h"
#include "cli/hint.h"
#include "control/client.h"

enum {
    FLAG_NAMES_ONLY,
    FLAG_HEADS
};

struct target {
    const char *path;
    struct control_address address;
    bool waiting; /* located, and its mount has not had its turn */
};

struct tally {
    uint64_t names;
    uint64_t bytes;
};

struct warming {
    bool pins;
    bool names_only;
    bool heads;
    bool on_terminal;
    int line_width; /* of the progress line now on the terminal */
    size_t paths_warmed;
    struct tally earlier_mounts;
    struct tally this_mount;
};

static char *describe_total(const struct warming *warming)
{
    uint64_t names = warming->earlier_mounts.names + warming->this_mount.names;
    g_autofree char *size =
        units_format_size(warming->earlier_mounts.bytes + warming->this_mount.bytes);

    if (warming->names_only)
        return g_strdup_printf("%" PRIu64 " name%s", names, cli_plural(names));
    return g_strdup_printf("%" PRIu64 " name%s and %s", names, cli_plural(names), size);
}

/* A line that wraps cannot be redrawn. */
static int usable_columns(void)
{
    struct winsize window;

    return ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col ? window.ws_col - 1 : 79;
}

static void draw_progress(struct warming *warming)
{
    if (!warming->on_terminal)
        return;

    g_autofree char *total = describe_total(warming);
    g_autofree char *line = g_strconcat(warming->pins ? "Pinning: " : "Warming: ", total, NULL);
    int columns = usable_columns();

    warming->line_width = MIN(MAX(warming->line_width, (int)strlen(line)), columns);
    fprintf(stderr, "\r%-*.*s", warming->line_width, warming->line_width, line);
}

static void erase_progress(struct warming *warming)
{
    if (warming->line_width > 0)
        fprintf(stderr, "\r%*s\r", warming->line_width, "");
    warming->line_width = 0;
}

static struct tally read_tally(json_object *progress)
{
    return (struct tally){cli_count(progress, "names"), cli_count(progress, "bytes")};
}

static void observe_progress(void *context, json_object *progress)
{
    struct warming *warming = context;

    warming->this_mount = read_tally(progress);
    draw_progress(warming);
}

static void report_failure(struct warming *warming, const char *path, const struct error *error)
{
    erase_progress(warming);
    log_error("%s: %s", path, error->text);
}

static int pin_target(struct warming *warming, struct control_client *client, const char *path,
                      json_object **result, struct error *error)
{
    g_autoptr(json_object) request = protocol_new_request(CONTROL_PIN);
    struct control_address address;
    int code = hint_locate(path, request, &address, error);

    if (code == 0)
        code = control_exchange(client, request, observe_progress, warming, result, error);
    if (json_object_get_boolean(json_object_object_get(*result, "awaits_flash"))) {
        erase_progress(warming);
        log_warning("%s: pinned, but there is no flash; it is fetched once there is", path);
    }
    return code;
}

static int warm_target(struct warming *warming, struct control_client *client,
                       const struct target *target)
{
    struct control_request request = {.command = CONTROL_WARM,
                                      .node = target->address.node,
                                      .names_only = warming->names_only,
                                      .heads = warming->heads};
    g_autoptr(json_object) result = NULL;
    struct error error;
    int code = warming->pins
                   ? pin_target(warming, client, target->path, &result, &error)
                   : control_call(client, &request, observe_progress, warming, &result, &error);

    if (code < 0) {
        report_failure(warming, target->path, &error);
        return code;
    }
    warming->this_mount = read_tally(result);
    warming->paths_warmed++;
    return 0;
}

/* Whether the other paths of the mount would only fail in the same way. */
static bool concerns_whole_mount(int code)
{
    return code == -ENOSPC || code == -EPERM || code == -EBUSY || code == -ECANCELED ||
           code == -ECONNRESET || code == -EPROTO || code == -EPROTONOSUPPORT;
}

/* Warms the targets on the first one's mount over one connection, so that they share a total. */
static void warm_mount(struct warming *warming, struct target *targets, size_t count)
{
    struct control_client *client = NULL;
    struct error error;
    bool usable = control_connect(&targets[0].address, &client, &error) == 0;

    if (usable)
        draw_progress(warming);
    else
        report_failure(warming, targets[0].path, &error);
    for (size_t i = 0; i < count; i++) {
        if (!targets[i].waiting ||
            strcmp(targets[i].address.socket, targets[0].address.socket) != 0)
            continue;
        targets[i].waiting = false;
        if (usable)
            usable = !concerns_whole_mount(warm_target(warming, client, &targets[i]));
    }
    control_disconnect(client);
    warming->earlier_mounts.names += warming->this_mount.names;
    warming->earlier_mounts.bytes += warming->this_mount.bytes;
    warming->this_mount = (struct tally){0};
}

static void print_summary(const struct warming *warming, size_t path_count, int64_t elapsed)
{
    g_autofree char *total = describe_total(warming);
    g_autofree char *duration = units_format_duration(elapsed);

    printf("%s %s in %s", warming->pins ? "Pinned" : "Warmed", total, duration);
    if (warming->paths_warmed < path_count)
        printf("; %zu of %zu paths not done", path_count - warming->paths_warmed, path_count);
    puts(".");
}

static int warm_all(const struct cli_arguments *arguments, struct warming warming)
{
    if (arguments->flags[FLAG_NAMES_ONLY] && arguments->flags[FLAG_HEADS])
        return cli_usage_error(&warm_subcommand, "give --names-only or --heads, not both");

    size_t count = arguments->operand_count;
    g_autofree struct target *targets = g_new0(struct target, count);
    int64_t start = clock_now();

    warming.on_terminal = isatty(STDERR_FILENO);
    for (size_t i = 0; i < count; i++) {
        struct error error;

        targets[i].path = arguments->operands[i];
        targets[i].waiting = control_locate(targets[i].path, &targets[i].address, &error) == 0;
        if (!targets[i].waiting)
            report_failure(&warming, targets[i].path, &error);
    }
    for (size_t i = 0; i < count; i++)
        if (targets[i].waiting)
            warm_mount(&warming, targets + i, count - i);
    erase_progress(&warming);
    if (warming.paths_warmed > 0)
        print_summary(&warming, count, clock_now() - start);
    return warming.paths_warmed == count ? EXIT_SUCCESS : EXIT_FAILURE;
}

int warm_and_pin(const struct cli_arguments *arguments)
{
    return warm_all(arguments, (struct warming){.pins = true});
}

static int run_warm(const struct cli_arguments *arguments)
{
    return warm_all(arguments, (struct warming){.names_only = arguments->flags[FLAG_NAMES_ONLY],
                                                .heads = arguments->flags[FLAG_HEADS]});
}

const struct subcommand warm_subcommand = {
    .name = "warm",
    .summary = "Fill the cache with files and directories now",
    .operand = "PATH",
    .operand_repeats = true,
    .flags = {[FLAG_NAMES_ONLY] = {"--names-only", "cache names and attributes, but no file data"},
              [FLAG_HEADS] = {"--heads",
                              "of file data, cache only the start and end of media files"}},
    .run = run_warm,
};
