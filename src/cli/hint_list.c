#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/units.h"
#include "cli/hint.h"

enum {
    FLAG_JSON
};

static void add_detail(GString *details, const char *before, char *value)
{
    g_string_append_printf(details, "%s%s%s", details->len > 0 ? ", " : "", before, value);
    g_free(value);
}

static void add_time(GString *details, const char *before, json_object *seconds)
{
    if (seconds)
        add_detail(details, before,
                   units_format_duration((int64_t)(json_object_get_double(seconds) * SECOND)));
}

static void add_user(GString *details, json_object *object)
{
    if (cli_count(object, "uid") != geteuid())
        add_detail(details, "user ", g_strdup_printf("%" PRIu64, cli_count(object, "uid")));
}

static void print_hint(json_object *hint, bool with_user)
{
    g_autofree char *path = hint_show_bytes(json_object_object_get(hint, "path"));
    g_autofree char *pattern = hint_show_bytes(json_object_object_get(hint, "pattern"));
    size_t clusters = reply_length(json_object_object_get(hint, "clusters"));
    g_autoptr(GString) details = g_string_new(NULL);

    add_time(details, "first at ", json_object_object_get(hint, "first_seconds"));
    add_time(details, "last at ", json_object_object_get(hint, "last_seconds"));
    if (cli_count(hint, "bytes") > 0)
        add_detail(details, "", units_format_size(cli_count(hint, "bytes")));
    if (clusters > 0)
        add_detail(details, "", g_strdup_printf("%zu hot part%s", clusters, cli_plural(clusters)));
    if (with_user)
        add_user(details, hint);
    printf(details->len > 0 ? "  %-12s%s  (%s)\n" : "  %-12s%s%s\n", pattern, path, details->str);
}

static void print_hints(json_object *hints, bool with_users)
{
    for (size_t i = 0; i < reply_length(hints); i++)
        print_hint(json_object_array_get_idx(hints, i), with_users);
}

static void print_program(json_object *program)
{
    json_object *arguments = json_object_object_get(program, "arguments");
    g_autoptr(GString) details = g_string_new(NULL);

    fputs("Learned for", stdout);
    for (size_t i = 0; i < reply_length(arguments); i++) {
        g_autofree char *argument = hint_show_bytes(json_object_array_get_idx(arguments, i));

        printf(*argument && !strchr(argument, ' ') ? " %s" : " '%s'", argument);
    }
    add_detail(details, "", hint_show_bytes(json_object_object_get(program, "executable")));
    add_detail(details, "in ", hint_show_bytes(json_object_object_get(program, "directory")));
    add_user(details, program);
    printf("  (%s):\n", details->str);
}

static void print_list(json_object *result)
{
    json_object *hints = json_object_object_get(result, "hints");
    json_object *programs = json_object_object_get(result, "programs");

    if (reply_length(hints) > 0)
        puts("Standing hints:");
    else if (reply_length(programs) == 0)
        puts("No hints.");
    print_hints(hints, true);
    for (size_t i = 0; i < reply_length(programs); i++) {
        json_object *learned = json_object_array_get_idx(programs, i);

        print_program(json_object_object_get(learned, "program"));
        print_hints(json_object_object_get(learned, "hints"), false);
    }
}

static int run_list(const struct cli_arguments *arguments)
{
    const char *path = arguments->operands[0];
    g_autoptr(json_object) result = NULL;
    int status = hint_ask_mount(path, path, protocol_new_request(CONTROL_HINTS), &result);

    if (status == EXIT_SUCCESS && arguments->flags[FLAG_JSON])
        reply_print(result, true);
    else if (status == EXIT_SUCCESS)
        print_list(result);
    return status;
}

const struct subcommand hint_list_action = {
    .name = "hint list",
    .summary = "Show the standing and learned hints at and beneath a path",
    .operand = "PATH",
    .flags = {[FLAG_JSON] = {"--json", "print them as one JSON object"}},
    .run = run_list,
};
