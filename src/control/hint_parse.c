/* Hints and programs, read from JSON. */
#include <math.h>
#include <string.h>

#include "base/units.h"
#include "control/fields.h"
#include "control/hint_json.h"
#include "hintdb/hintdb.h"

#define ARGUMENTS_MAX        4096
#define PROGRAM_BYTES_MAX    65536
#define PROGRAM_HINTS_MAX    20000
#define PROGRAM_CLUSTERS_MAX 100000

static void refuse_if(const struct field *field, const char *fault)
{
    if (fault)
        field_refuse(field, "%s", fault);
}

static struct hint_cluster parse_cluster(const struct field *field, uint32_t cluster_count)
{
    static const char *const known[] = {"offset", "length", "probability", "followers", NULL};
    struct field followers = field_member(field, "followers");
    struct hint_cluster cluster = {0};

    field_expect_object(field, known);
    cluster.offset = field_count(field_required(MEMBER(field, "offset")), INT64_MAX, 0);
    cluster.length = field_count(field_required(MEMBER(field, "length")), INT64_MAX, 0);
    cluster.probability = field_number(MEMBER(field, "probability"), 1, 1.0 / cluster_count);
    cluster.follower_count = (uint32_t)field_length(&followers, HINT_FOLLOWERS_MAX);
    for (uint32_t i = 0; i < cluster.follower_count; i++) {
        struct field follower = field_element(&followers, i);

        cluster.followers[i] =
            (uint32_t)field_count(field_required(&follower), cluster_count - 1, 0);
    }
    refuse_if(field, hint_find_cluster_fault(&cluster, cluster_count));
    return cluster;
}

static int64_t parse_time(const struct field *field)
{
    double seconds = field_number(field, (double)UNITS_MAX_DURATION / SECOND, -1);

    return seconds < 0 ? HINT_TIME_UNKNOWN : llround(seconds * SECOND);
}

static void parse_pattern(const struct field *field, enum hint_pattern *pattern)
{
    if (!hint_pattern_parse(json_object_get_string(field_required(field)->value), pattern))
        field_refuse(field, "this must be sequential, loop, random, write or create");
}

/* With a NULL `path`, the hint has its own. */
static struct hint_record *parse_hint(const struct field *field, const char *path)
{
    static const char *const known[] = {"path",         "pattern", "uid",      "first_seconds",
                                        "last_seconds", "bytes",   "clusters", NULL};
    struct hint_record *record = g_new0(struct hint_record, 1);
    struct hint *hint = &record->hint;
    struct field list = field_member(field, "clusters");

    field_expect_object(field, known);
    record->path = path ? g_strdup(path) : field_bytes(MEMBER(field, "path"));
    refuse_if(MEMBER(field, "path"), hint_find_path_fault(record->path));
    record->uid = (uid_t)field_count(MEMBER(field, "uid"), ANY_USER - 1, ANY_USER);
    parse_pattern(MEMBER(field, "pattern"), &hint->pattern);
    hint->first_access = parse_time(MEMBER(field, "first_seconds"));
    hint->last_access = parse_time(MEMBER(field, "last_seconds"));
    hint->bytes = field_count(MEMBER(field, "bytes"), INT64_MAX, 0);
    hint->cluster_count = (uint32_t)field_length(&list, HINT_CLUSTERS_MAX);

    struct hint_cluster *clusters = g_new(struct hint_cluster, hint->cluster_count);
    for (uint32_t i = 0; i < hint->cluster_count; i++) {
        struct field cluster = field_element(&list, i);

        clusters[i] = parse_cluster(&cluster, hint->cluster_count);
    }
    hint->clusters = clusters;
    refuse_if(field, hint_find_fault(hint));
    return record;
}

/* Returns how many clusters they have. */
static size_t parse_hints(const struct field *list, size_t most, GPtrArray *records)
{
    size_t clusters = 0;

    for (size_t i = 0; i < field_length(list, most); i++) {
        struct field hint = field_element(list, i);
        struct hint_record *record = parse_hint(&hint, NULL);

        clusters += record->hint.cluster_count;
        g_ptr_array_add(records, record);
    }
    return clusters;
}

static char *parse_absolute_path(const struct field *field)
{
    char *path = field_bytes(field);

    if (*path != '/')
        field_refuse(field, "this must be an absolute path");
    return path;
}

static struct program *parse_program(const struct field *field)
{
    static const char *const known[] = {"uid", "executable", "directory", "arguments", NULL};
    struct program *program = g_new0(struct program, 1);
    struct field list = field_member(field, "arguments");

    field_expect_object(field, known);
    program->uid = (uid_t)field_count(field_required(MEMBER(field, "uid")), ANY_USER - 1, 0);
    program->executable = parse_absolute_path(MEMBER(field, "executable"));
    program->directory = parse_absolute_path(MEMBER(field, "directory"));

    size_t count = field_length(field_required(&list), ARGUMENTS_MAX);
    size_t bytes = strlen(program->executable) + strlen(program->directory);
    program->arguments = g_new0(char *, count + 1);
    for (size_t i = 0; i < count; i++) {
        struct field argument = field_element(&list, i);

        program->arguments[i] = field_bytes(&argument);
        bytes += strlen(program->arguments[i]);
    }
    if (bytes > PROGRAM_BYTES_MAX)
        field_refuse(field, "its paths and arguments may take at most %d bytes", PROGRAM_BYTES_MAX);
    return program;
}

static void parse_learned(const struct field *field, GPtrArray *programs)
{
    static const char *const known[] = {"program", "hints", "learned_at", "hint_count", NULL};
    struct learned *learned = g_new0(struct learned, 1);
    struct field list = field_member(field, "hints");

    field_expect_object(field, known);
    learned->program = parse_program(MEMBER(field, "program"));
    learned->learned_at =
        (int64_t)field_count(MEMBER(field, "learned_at"), INT64_MAX, (uint64_t)clock_wall().tv_sec);
    learned->hints = hint_records_new();
    if (parse_hints(field_required(&list), PROGRAM_HINTS_MAX, learned->hints) >
        PROGRAM_CLUSTERS_MAX)
        field_refuse(&list, "a program may have at most %d clusters in all", PROGRAM_CLUSTERS_MAX);
    g_ptr_array_add(programs, learned);
}

int hint_json_parse(json_object *object, const char *path, struct hint_record **record,
                    struct error *error)
{
    struct reading reading = {.error = error};
    const struct field top = {.reading = &reading, .value = object};

    *record = parse_hint(MEMBER(&top, "hint"), path);
    if (reading.code < 0)
        g_clear_pointer(record, hint_record_free);
    return reading.code;
}

int hint_json_parse_program(json_object *object, struct program **program, struct error *error)
{
    struct reading reading = {.error = error};
    const struct field top = {.reading = &reading, .value = object};

    *program = parse_program(MEMBER(&top, "program"));
    if (reading.code < 0)
        g_clear_pointer(program, program_free);
    return reading.code;
}

int hint_json_parse_learned(json_object *object, GPtrArray *programs, struct error *error)
{
    struct reading reading = {.error = error};

    parse_learned(&(struct field){.reading = &reading, .value = object}, programs);
    return reading.code;
}

int hint_json_parse_import(json_object *object, GPtrArray *hints, GPtrArray *programs,
                           struct error *error)
{
    struct reading reading = {.is_strict = true, .error = error};
    const struct field top = {.reading = &reading, .value = object};
    struct field list = field_member(&top, "programs");

    parse_hints(MEMBER(&top, "hints"), SIZE_MAX, hints);
    for (size_t i = 0; i < field_length(&list, HINTDB_PROGRAMS_MAX); i++) {
        struct field learned = field_element(&list, i);

        parse_learned(&learned, programs);
    }
    return reading.code;
}
