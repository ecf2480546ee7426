#include <errno.h>
#include <string.h>

#include "base/extent.h"
#include "base/units.h"
#include "trace/words.h"

#define DISK_MAX      UINT16_MAX
#define SIZE_LIMIT    (UINT64_C(1) << 62)
#define REQUEST_LIMIT GIB
#define REAL_LIMIT    1e6

#define SPACES " \t\r\n"

/* Keeps its first failure, and yields zeros after it. */
struct parser {
    char *rest;
    struct error *error;
    bool failed;
};

static bool is_at_end(struct parser *parser)
{
    parser->rest += strspn(parser->rest, SPACES);
    return parser->failed || *parser->rest == '\0' || *parser->rest == '#';
}

static void refuse(struct parser *parser, const char *word, const char *expected)
{
    if (!parser->failed && word[0] == '\0')
        error_set(parser->error, 0, "%s is missing", expected);
    else if (!parser->failed)
        error_set(parser->error, 0, "'%.60s' is not %s", word, expected);
    parser->failed = true;
}

/* "" at the end of the line. */
static char *next_word(struct parser *parser)
{
    static char none[] = "";

    if (is_at_end(parser))
        return none;
    char *word = parser->rest;
    parser->rest += strcspn(word, SPACES);
    if (*parser->rest != '\0')
        *parser->rest++ = '\0';
    return word;
}

static uint64_t to_number(struct parser *parser, const char *word, uint64_t least, uint64_t most,
                          const char *expected)
{
    guint64 number = 0;

    if (!g_ascii_string_to_unsigned(word, 10, least, most, &number, NULL))
        refuse(parser, word, expected);
    return number;
}

static uint64_t to_size(struct parser *parser, const char *word, uint64_t most,
                        const char *expected)
{
    uint64_t size = 0;

    if (units_parse_size(word, &size) < 0 || size > most)
        refuse(parser, word, expected);
    return size;
}

static int64_t to_time(struct parser *parser, const char *word)
{
    int64_t time = 0;

    if (units_parse_duration(word, &time) < 0)
        refuse(parser, word, "a time in seconds");
    return time;
}

static double to_real(struct parser *parser, const char *word, double most, const char *expected)
{
    char *end;
    double value = g_ascii_strtod(word, &end);

    if (end == word || *end != '\0' || !(value >= 0 && value <= most))
        refuse(parser, word, expected);
    return value;
}

static int to_choice(struct parser *parser, const char *word, const char *const *choices)
{
    for (int i = 0; choices[i]; i++)
        if (g_ascii_strcasecmp(word, choices[i]) == 0)
            return i;

    g_autofree char *list = g_strjoinv(", ", (char **)choices);
    g_autofree char *expected = g_strconcat("one of ", list, NULL);
    refuse(parser, word, expected);
    return 0;
}

static unsigned take_disk(struct parser *parser)
{
    return (unsigned)to_number(parser, next_word(parser), 0, DISK_MAX, "a disk's number");
}

static uint64_t take_file(struct parser *parser)
{
    return to_number(parser, next_word(parser), 1, UINT64_MAX, "a file's number, from 1 up");
}

static uint64_t take_size(struct parser *parser)
{
    return to_size(parser, next_word(parser), SIZE_LIMIT, "a number of bytes");
}

static void set(struct parser *parser, enum trace_unit unit, const char *value, void *field)
{
    if (unit == TRACE_REAL)
        *(double *)field = to_real(parser, value, REAL_LIMIT, "a number of watts or joules");
    else if (unit == TRACE_RATE)
        *(uint64_t *)field = to_size(parser, value, SIZE_LIMIT, "a number of bytes a second");
    else if (unit == TRACE_COUNT)
        *(uint32_t *)field = (uint32_t)to_number(parser, value, 0, UINT32_MAX, "a whole number");
    else if (unit != TRACE_TIME && g_ascii_strcasecmp(value, "never") == 0)
        *(int64_t *)field = NEVER;
    else if (unit == TRACE_RULE && g_ascii_strcasecmp(value, "auto") == 0)
        *(int64_t *)field = SPINDOWN_AUTO;
    else
        *(int64_t *)field = to_time(parser, value);
}

static void take_setting(struct parser *parser, struct trace_disk *settings)
{
    char *name = next_word(parser);
    char *value = name + strcspn(name, "=");

    if (*value == '=')
        *value++ = '\0';
    for (const struct trace_key *key = trace_keys; key->name; key++) {
        if (g_ascii_strcasecmp(name, key->name) == 0) {
            set(parser, key->unit, value, (char *)settings + key->offset);
            return;
        }
    }
    if (g_ascii_strcasecmp(name, "profile") != 0)
        refuse(parser, name, "a disk's setting");
    else if (!profile_find(value))
        refuse(parser, value, "a built-in profile");
    else
        settings->spindown.profile = *profile_find(value);
}

static struct trace_disk *take_settings(struct parser *parser)
{
    struct trace_disk *settings = g_new(struct trace_disk, 1);
    const struct profile *profile = &settings->spindown.profile;

    *settings = (struct trace_disk){{.profile = *profile_default()}, 86400 * SECOND};
    while (!is_at_end(parser))
        take_setting(parser, settings);
    if (!parser->failed &&
        profile->standby_watts > MIN(profile->idle_watts, profile->active_watts)) {
        error_set(parser->error, 0, "standby_watts is more than idle_watts or active_watts");
        parser->failed = true;
    }
    return settings;
}

static GArray *take_successors(struct parser *parser)
{
    GArray *successors = g_array_new(FALSE, FALSE, sizeof(uint64_t));

    while (!is_at_end(parser))
        g_array_append_vals(successors, &(uint64_t){take_file(parser)}, 1);
    return successors;
}

static int64_t take_hint_time(struct parser *parser)
{
    const char *word = next_word(parser);

    return strcmp(word, "-") == 0 ? HINT_TIME_UNKNOWN : to_time(parser, word);
}

static struct hint *take_hint(struct parser *parser)
{
    struct hint *hint = g_new0(struct hint, 1);
    GArray *clusters = g_array_new(FALSE, FALSE, sizeof(struct hint_cluster));

    hint->pattern =
        (enum hint_pattern)(HINT_SEQUENTIAL + to_choice(parser, next_word(parser), trace_patterns));
    hint->first_access = take_hint_time(parser);
    hint->last_access = take_hint_time(parser);
    while (!is_at_end(parser) && clusters->len < HINT_CLUSTERS_MAX) {
        struct hint_cluster cluster = {.offset = take_size(parser)};

        cluster.length = take_size(parser);
        cluster.probability = to_real(parser, next_word(parser), 1, "a probability");
        g_array_append_val(clusters, cluster);
    }
    hint->cluster_count = clusters->len;
    hint->clusters = (void *)g_array_free(clusters, FALSE);
    return hint;
}

static void take_arguments(struct parser *parser, struct trace_line *line)
{
    switch (line->verb) {
    case TRACE_DISK:
        line->settings = take_settings(parser);
        break;
    case TRACE_FILE:
        line->disk = take_disk(parser);
        line->length = take_size(parser);
        break;
    case TRACE_READ:
    case TRACE_WRITE:
        line->offset = take_size(parser);
        line->length = to_size(parser, next_word(parser), REQUEST_LIMIT, "a length of up to 1 GiB");
        break;
    case TRACE_SIZE:
        line->length = take_size(parser);
        break;
    case TRACE_NEXT:
        line->successors = take_successors(parser);
        break;
    case TRACE_HINT:
        line->hint = take_hint(parser);
        break;
    default:
        break;
    }
}

int trace_line_parse(char *text, struct trace_line *line, struct error *error)
{
    struct parser parser = {text, error, false};

    if (is_at_end(&parser))
        return 0;
    *line = (struct trace_line){.time = to_time(&parser, next_word(&parser))};
    line->verb = (enum trace_verb)to_choice(&parser, next_word(&parser), trace_verbs);
    if (line->verb != TRACE_END)
        line->subject = line->verb < TRACE_FILE ? take_disk(&parser) : take_file(&parser);
    take_arguments(&parser, line);
    if (!is_at_end(&parser))
        refuse(&parser, next_word(&parser), "the end of the line");
    if (!parser.failed)
        return 1;
    trace_line_clear(line);
    return -EINVAL;
}

void trace_line_clear(void *pointer)
{
    struct trace_line *line = pointer;

    if (line->verb == TRACE_DISK) {
        g_free(line->settings);
    } else if (line->verb == TRACE_NEXT) {
        g_array_unref(line->successors);
    } else if (line->verb == TRACE_HINT) {
        g_free((void *)line->hint->clusters);
        g_free(line->hint);
    }
}
