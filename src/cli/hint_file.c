/* `exces hint export` and `exces hint import`. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/log.h"
#include "base/text_file.h"
#include "cli/hint.h"
#include "cli/hint_tidy.h"
#include "cli/json_places.h"
#include "control/hint_json.h"

#define FILE_SIZE_MAX (4 * (size_t)CONTROL_MAX_REPLY)

static void copy_lists(json_object *from, json_object *to)
{
    json_object_object_add(to, "hints", json_object_get(json_object_object_get(from, "hints")));
    json_object_object_add(to, "programs",
                           json_object_get(json_object_object_get(from, "programs")));
}

static int run_export(const struct cli_arguments *arguments)
{
    const char *path = arguments->operands[0];
    json_object *request = protocol_new_request(CONTROL_HINTS);
    g_autoptr(json_object) result = NULL;

    json_object_object_add(request, "importable", json_object_new_boolean(true));
    if (hint_ask_mount(path, path, request, &result) != EXIT_SUCCESS)
        return EXIT_FAILURE;
    g_autoptr(json_object) file = json_object_new_object();
    json_object_object_add(file, "format", json_object_new_string(HINT_FILE_FORMAT));
    json_object_object_add(file, "version", json_object_new_int(HINT_FILE_VERSION));
    copy_lists(result, file);
    reply_print(file, true);
    return EXIT_SUCCESS;
}

const struct subcommand hint_export_action = {
    .name = "hint export",
    .summary = "Print the hints at and beneath a path, for import",
    .operand = "PATH",
    .run = run_export,
};

static int read_all(const char *path, GString *bytes, struct error *error)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    int code = file ? text_file_read(file, FILE_SIZE_MAX, bytes) : -errno;

    if (file && file != stdin)
        fclose(file);
    return code ? error_set(error, code, "%s; name a file from exces hint export", strerror(-code))
                : 0;
}

static int refuse_at(const char *text, const char *at, const char *fault, struct error *error)
{
    const char *line_start = text;
    size_t line = 1;

    for (const char *next = text; next < at; next++) {
        if (*next == '\n' || (*next == '\r' && next[1] != '\n')) {
            line++;
            line_start = next + 1;
        }
    }
    return error_set(error, -EBADMSG, "line %zu, column %ld: %s", line,
                     g_utf8_strlen(line_start, at - line_start) + 1, fault);
}

static int parse_text(const GString *bytes, json_object **file, struct error *error)
{
    const char *text = bytes->str;
    size_t length = bytes->len;
    const char *end;

    if (!g_utf8_validate_len(text, length, &end))
        return refuse_at(text, end, "this is not UTF-8 or UTF-16; save the file as UTF-8", error);

    json_tokener *tokener = json_tokener_new();
    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
    *file = json_tokener_parse_ex(tokener, text, (int)length + 1);
    enum json_tokener_error fault = json_tokener_get_error(tokener);
    end = text + MIN(json_tokener_get_parse_end(tokener), length);
    json_tokener_free(tokener);
    if (fault != json_tokener_success) {
        g_autofree char *reason =
            g_strconcat(json_tokener_error_desc(fault),
                        "; the file must be JSON, as from exces hint export", NULL);

        return refuse_at(text, end, reason, error);
    }
    const char *repeat = json_places_find_repeat(text);
    return repeat ? refuse_at(text, repeat, "this field is given twice; remove one", error) : 0;
}

/* The daemon checks the lists too, but cannot be sent all that a file may hold. */
static int check_file(json_object *file, struct error *error)
{
    static const char *const known[] = {"format", "version", "hints", "programs", NULL};
    struct reading reading = {.is_strict = true, .error = error};
    const struct field top = {.reading = &reading, .value = file};
    struct field format = field_member(&top, "format");
    g_autoptr(GPtrArray) hints = hint_records_new();
    g_autoptr(GPtrArray) programs = learned_list_new();

    if (format.value && strcmp(json_object_get_string(format.value), HINT_FILE_FORMAT) != 0)
        field_refuse(&format, "this must be \"" HINT_FILE_FORMAT "\"");
    if (field_count(MEMBER(&top, "version"), INT_MAX, 0) > HINT_FILE_VERSION)
        field_refuse(MEMBER(&top, "version"), "a newer release wrote this; use that one");
    if (!MEMBER(&top, "hints")->value && !MEMBER(&top, "programs")->value)
        field_refuse(&top, "the file must be an object with \"hints\", as from exces hint export");
    field_expect_object(&top, known);
    return reading.code < 0 ? reading.code : hint_json_parse_import(file, hints, programs, error);
}

static int load(const char *path, json_object **file, struct error *error)
{
    g_autoptr(GString) bytes = g_string_new(NULL);
    g_autoptr(json_object) typed = NULL;
    struct error fault;
    struct reading reading = {.error = &fault};
    int code = read_all(path, bytes, error);

    if (code == 0)
        code = parse_text(bytes, &typed, error);
    if (code < 0)
        return code;
    *file = hint_tidy(&(struct field){.reading = &reading, .value = typed});
    if (reading.code == 0 && check_file(*file, &fault) == 0)
        return 0;
    return refuse_at(bytes->str, json_places_find(bytes->str, fault.text), fault.text, error);
}

static int run_import(const struct cli_arguments *arguments)
{
    g_autoptr(json_object) file = NULL;
    g_autoptr(json_object) result = NULL;
    struct error error;

    if (arguments->operand_count != 2)
        return cli_usage_error(&hint_import_action, "hint import needs a FILE and a MOUNT");
    const char *path = arguments->operands[0];
    const char *shown = strcmp(path, "-") == 0 ? "standard input" : path;
    if (load(path, &file, &error) < 0) {
        log_error("%s: %s", shown, error.text);
        return EXIT_FAILURE;
    }
    json_object *request = protocol_new_request(CONTROL_IMPORT);
    copy_lists(file, request);
    if (hint_ask_mount(arguments->operands[1], shown, request, &result) != EXIT_SUCCESS)
        return EXIT_FAILURE;
    uint64_t hints = cli_count(result, "hints");
    uint64_t programs = cli_count(result, "programs");
    printf("Imported %" PRIu64 " standing hint%s and %" PRIu64 " program%s.\n", hints,
           cli_plural(hints), programs, cli_plural(programs));
    return EXIT_SUCCESS;
}

const struct subcommand hint_import_action = {
    .name = "hint import",
    .summary = "Add the hints in a file, or in standard input for -, all or nothing",
    .operand = "FILE MOUNT",
    .counts_operands = true,
    .run = run_import,
};
