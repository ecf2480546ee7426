#include <string.h>

#include "base/units.h"
#include "cli/hint.h"
#include "control/hint_json.h"

enum {
    FLAG_FIRST,
    FLAG_LAST,
    FLAG_BYTES,
    FLAG_HOT,
};

/* "OFFSET+LENGTH[:PROBABILITY]" */
static bool parse_cluster(const char *text, double even_share, struct hint_cluster *cluster)
{
    g_auto(GStrv) halves = g_strsplit(text, ":", 2);
    g_auto(GStrv) sizes = g_strsplit(halves[0] ? halves[0] : "", "+", 2);
    char *end;

    if (g_strv_length(sizes) != 2 || units_parse_size(sizes[0], &cluster->offset) < 0 ||
        units_parse_size(sizes[1], &cluster->length) < 0)
        return false;
    cluster->probability = even_share;
    if (!halves[1])
        return true;
    cluster->probability = g_ascii_strtod(g_strstrip(halves[1]), &end);
    return end != halves[1] && *end == '\0';
}

static bool parse_clusters(const char *text, struct hint *hint)
{
    g_auto(GStrv) items = g_strsplit(text, ",", -1);
    struct hint_cluster *clusters = g_new0(struct hint_cluster, g_strv_length(items));
    bool is_good = true;

    hint->clusters = clusters;
    hint->cluster_count = g_strv_length(items);
    for (uint32_t i = 0; is_good && i < hint->cluster_count; i++)
        is_good = parse_cluster(items[i], 1.0 / hint->cluster_count, &clusters[i]);
    return is_good;
}

static int refuse_value(const struct cli_arguments *arguments, int flag, const char *expected)
{
    return cli_usage_error(&hint_add_action, "bad value '%s' for %s; give %s",
                           arguments->values[flag], hint_add_action.flags[flag].name, expected);
}

/* Returns the exit status. */
static int parse_hint(const struct cli_arguments *arguments, struct hint *hint)
{
    const char *const *values = arguments->values;

    if (arguments->operand_count < 2)
        return cli_usage_error(&hint_add_action, "hint add needs a PATTERN and a PATH");
    if (!hint_pattern_parse(arguments->operands[0], &hint->pattern))
        return cli_usage_error(
            &hint_add_action,
            "unknown pattern '%s'; give sequential, loop, random, write or create",
            arguments->operands[0]);
    if (values[FLAG_FIRST] && units_parse_duration(values[FLAG_FIRST], &hint->first_access) < 0)
        return refuse_value(arguments, FLAG_FIRST, "a time, such as 90 or 10min");
    if (values[FLAG_LAST] && units_parse_duration(values[FLAG_LAST], &hint->last_access) < 0)
        return refuse_value(arguments, FLAG_LAST, "a time, such as 90 or 2h");
    if (values[FLAG_BYTES] && units_parse_size(values[FLAG_BYTES], &hint->bytes) < 0)
        return refuse_value(arguments, FLAG_BYTES, "a size, such as 20M");
    if (values[FLAG_HOT] && !parse_clusters(values[FLAG_HOT], hint))
        return refuse_value(arguments, FLAG_HOT, "parts such as 0+4M:0.7,1G+512K:0.3");

    const char *fault = hint_find_fault(hint);
    return fault ? cli_usage_error(&hint_add_action, "%s", fault) : EXIT_SUCCESS;
}

static int run_add(const struct cli_arguments *arguments)
{
    struct hint_record record = {
        .uid = ANY_USER,
        .hint = {.first_access = HINT_TIME_UNKNOWN, .last_access = HINT_TIME_UNKNOWN}};
    int status = parse_hint(arguments, &record.hint);

    for (size_t i = 1; status != EXIT_USAGE && i < arguments->operand_count; i++) {
        json_object *request = protocol_new_request(CONTROL_HINT);

        json_object_object_add(request, "hint", hint_json_format(&record));
        status |= hint_ask(arguments->operands[i], request, NULL);
    }
    g_free((void *)record.hint.clusters);
    return status;
}

const struct subcommand hint_add_action = {
    .name = "hint add",
    .summary = "Give files a pattern: sequential, loop, random, write or create",
    .operand = "PATTERN PATH",
    .operand_repeats = true,
    .counts_operands = true,
    .flags =
        {
            [FLAG_FIRST] = {"--first", "how long from now until the first access", "TIME"},
            [FLAG_LAST] = {"--last", "how long from now until the last access", "TIME"},
            [FLAG_BYTES] = {"--bytes", "for write and create: how much will be written", "SIZE"},
            [FLAG_HOT] = {"--hot", "for random: OFFSET+LENGTH[:PROBABILITY],...", "PARTS"},
        },
    .run = run_add,
};
