/* `exces hint`: finds the action. The two short ones are here. */
#include "cli/hint.h"

#include <stdio.h>
#include <string.h>

#include "base/log.h"

enum {
    FLAG_RECURSIVE
};

static int remove_hints(const char *path, bool recursive)
{
    json_object *request = protocol_new_request(CONTROL_UNHINT);
    g_autoptr(json_object) result = NULL;

    json_object_object_add(request, "recursive", json_object_new_boolean(recursive));
    int status = hint_ask(path, request, &result);
    if (status != EXIT_SUCCESS || cli_count(result, "removed") > 0)
        return status;
    log_error("%s: no hint to remove; exces hint list shows them%s", path,
              recursive ? "" : ", and --recursive reaches those beneath a directory");
    return EXIT_FAILURE;
}

static int run_remove(const struct cli_arguments *arguments)
{
    int status = EXIT_SUCCESS;

    for (size_t i = 0; i < arguments->operand_count; i++)
        status |= remove_hints(arguments->operands[i], arguments->flags[FLAG_RECURSIVE]);
    return status;
}

static const struct subcommand remove_action = {
    .name = "hint remove",
    .summary = "Remove the hints for files",
    .operand = "PATH",
    .operand_repeats = true,
    .flags = {[FLAG_RECURSIVE] = {"--recursive", "and for all that is beneath them"}},
    .run = run_remove,
};

static int run_forget(const struct cli_arguments *arguments)
{
    return cli_ask(arguments->operands[0], CONTROL_FORGET, NULL);
}

static const struct subcommand forget_action = {
    .name = "hint forget",
    .summary = "Erase the access trace and all learned hints",
    .operand = "MOUNT",
    .run = run_forget,
};

static const struct subcommand *const actions[] = {
    &hint_add_action,    &hint_list_action,   &remove_action,
    &hint_export_action, &hint_import_action, &forget_action,
};

static const char *name_of(const struct subcommand *action)
{
    return action->name + strlen("hint ");
}

static int print_help(void)
{
    printf("Usage: exces hint %s\n%s.\n\n", hint_subcommand.operand, hint_subcommand.summary);
    for (size_t i = 0; i < G_N_ELEMENTS(actions); i++)
        printf("  %-14s%s\n", name_of(actions[i]), actions[i]->summary);
    printf("\n  %-14s%s\n", "-h, --help", "show this help, or after an action, that action's");
    return EXIT_SUCCESS;
}

static int dispatch(int count, char **words)
{
    if (count == 0)
        return cli_usage_error(&hint_subcommand, "hint needs an action");
    if (cli_is_help(words[0]))
        return print_help();
    for (size_t i = 0; i < G_N_ELEMENTS(actions); i++)
        if (strcmp(words[0], name_of(actions[i])) == 0)
            return cli_run(actions[i], count - 1, words + 1);
    return cli_usage_error(&hint_subcommand, "unknown %s '%s'",
                           words[0][0] == '-' ? "option" : "action", words[0]);
}

const struct subcommand hint_subcommand = {
    .name = "hint",
    .summary = "Say how files will be used, so that they are fetched in time",
    .operand = "add|list|remove|export|import|forget ...",
    .dispatch = dispatch,
};
