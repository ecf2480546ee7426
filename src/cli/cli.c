#include "cli/cli.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/log.h"
#include "control/client.h"

static size_t count_flags(const struct subcommand *subcommand)
{
    size_t count = 0;

    while (count < CLI_MAX_FLAGS && subcommand->flags[count].name)
        count++;
    return count;
}

static void print_usage(FILE *stream, const struct subcommand *subcommand)
{
    fprintf(stream, "Usage: exces %s", subcommand->name);
    for (size_t i = 0; i < count_flags(subcommand); i++)
        fprintf(stream, " [%s]", subcommand->flags[i].name);
    fprintf(stream, " %s%s\n", subcommand->operand, subcommand->operand_repeats ? "..." : "");
}

static int print_help(const struct subcommand *subcommand)
{
    print_usage(stdout, subcommand);
    printf("%s.\n\n", subcommand->summary);
    for (size_t i = 0; i < count_flags(subcommand); i++)
        printf("  %-14s%s\n", subcommand->flags[i].name, subcommand->flags[i].help);
    printf("  %-14s%s\n", "-h, --help", "show this help");
    return EXIT_SUCCESS;
}

static bool set_flag(const struct subcommand *subcommand, const char *word,
                     struct cli_arguments *arguments)
{
    for (size_t i = 0; i < count_flags(subcommand); i++) {
        if (strcmp(word, subcommand->flags[i].name) == 0) {
            arguments->flags[i] = true;
            return true;
        }
    }
    return false;
}

int cli_run(const struct subcommand *subcommand, int count, char **words)
{
    struct cli_arguments arguments = {.operands = words};
    bool flags_ended = false;

    for (int i = 0; i < count; i++) {
        char *word = words[i];

        if (flags_ended || word[0] != '-' || word[1] == '\0')
            arguments.operands[arguments.operand_count++] = word;
        else if (strcmp(word, "--") == 0)
            flags_ended = true;
        else if (cli_is_help(word))
            return print_help(subcommand);
        else if (!set_flag(subcommand, word, &arguments))
            return cli_usage_error(subcommand, "unknown option '%s'", word);
    }
    if (arguments.operand_count == 0)
        return cli_usage_error(subcommand, "%s needs a %s", subcommand->name, subcommand->operand);
    if (arguments.operand_count > 1 && !subcommand->operand_repeats)
        return cli_usage_error(subcommand, "%s takes only one %s", subcommand->name,
                               subcommand->operand);
    return subcommand->run(&arguments);
}

bool cli_is_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

int cli_usage_error(const struct subcommand *subcommand, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *complaint = g_strdup_vprintf(format, args);
    va_end(args);

    log_error("%s", complaint);
    if (subcommand) {
        print_usage(stderr, subcommand);
        fprintf(stderr, "Try 'exces %s --help'.\n", subcommand->name);
    } else {
        fputs("Usage: exces COMMAND [OPTION...] PATH...\nTry 'exces --help'.\n", stderr);
    }
    return EXIT_USAGE;
}

int cli_ask(const char *path, enum control_command command, json_object **result)
{
    struct control_request request = {.command = command};
    struct control_client *client = NULL;
    struct control_address address;
    struct error error;
    int code = control_locate(path, &address, &error);

    if (code == 0)
        code = control_connect(&address, &client, &error);
    if (code == 0)
        code = control_call(client, &request, NULL, NULL, result, &error);
    control_disconnect(client);
    if (code < 0)
        log_error("%s: %s", path, error.text);
    return code < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

uint64_t cli_count(json_object *object, const char *name)
{
    return json_object_get_uint64(json_object_object_get(object, name));
}

const char *cli_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
