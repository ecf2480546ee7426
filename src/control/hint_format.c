/* Hints and programs, written as JSON. */
#include "base/clock.h"
#include "control/hint_json.h"

/* json-c would write 0.1 as 0.10000000000000001. */
static json_object *new_fraction(double value)
{
    char text[G_ASCII_DTOSTR_BUF_SIZE];

    return json_object_new_double_s(value, g_ascii_formatd(text, sizeof text, "%.15g", value));
}

static void add_time(json_object *object, const char *name, int64_t time)
{
    if (time != HINT_TIME_UNKNOWN)
        json_object_object_add(object, name, new_fraction((double)time / SECOND));
}

static json_object *format_cluster(const struct hint_cluster *cluster)
{
    json_object *object = json_object_new_object();

    json_object_object_add(object, "offset", json_object_new_uint64(cluster->offset));
    json_object_object_add(object, "length", json_object_new_uint64(cluster->length));
    json_object_object_add(object, "probability", new_fraction(cluster->probability));
    if (cluster->follower_count == 0)
        return object;
    json_object *followers = json_object_new_array_ext(HINT_FOLLOWERS_MAX);
    for (uint32_t i = 0; i < cluster->follower_count; i++)
        json_object_array_add(followers, json_object_new_uint64(cluster->followers[i]));
    json_object_object_add(object, "followers", followers);
    return object;
}

json_object *hint_json_format(const struct hint_record *record)
{
    const struct hint *hint = &record->hint;
    json_object *object = json_object_new_object();

    if (record->path)
        json_object_object_add(object, "path", protocol_new_bytes(record->path));
    json_object_object_add(object, "pattern",
                           json_object_new_string(hint_pattern_name(hint->pattern)));
    if (record->uid != ANY_USER)
        json_object_object_add(object, "uid", json_object_new_uint64(record->uid));
    add_time(object, "first_seconds", hint->first_access);
    add_time(object, "last_seconds", hint->last_access);
    if (hint->bytes > 0)
        json_object_object_add(object, "bytes", json_object_new_uint64(hint->bytes));
    if (hint->cluster_count == 0)
        return object;
    json_object *clusters = json_object_new_array();
    for (uint32_t i = 0; i < hint->cluster_count; i++)
        json_object_array_add(clusters, format_cluster(&hint->clusters[i]));
    json_object_object_add(object, "clusters", clusters);
    return object;
}

json_object *hint_json_format_all(const GPtrArray *records)
{
    json_object *list = json_object_new_array();

    for (unsigned i = 0; i < records->len; i++)
        json_object_array_add(list, hint_json_format(records->pdata[i]));
    return list;
}

json_object *hint_json_format_program(const struct program *program)
{
    json_object *object = json_object_new_object();
    json_object *arguments = json_object_new_array();

    for (char **argument = program->arguments; *argument; argument++)
        json_object_array_add(arguments, protocol_new_bytes(*argument));
    json_object_object_add(object, "uid", json_object_new_uint64(program->uid));
    json_object_object_add(object, "executable", protocol_new_bytes(program->executable));
    json_object_object_add(object, "directory", protocol_new_bytes(program->directory));
    json_object_object_add(object, "arguments", arguments);
    return object;
}

json_object *hint_json_format_programs(const GPtrArray *programs)
{
    json_object *list = json_object_new_array();

    for (unsigned i = 0; i < programs->len; i++) {
        const struct learned *learned = programs->pdata[i];
        json_object *object = json_object_new_object();

        json_object_object_add(object, "program", hint_json_format_program(learned->program));
        json_object_object_add(object, "learned_at", json_object_new_int64(learned->learned_at));
        json_object_object_add(object, "hint_count", json_object_new_uint64(learned->hint_count));
        if (learned->hints)
            json_object_object_add(object, "hints", hint_json_format_all(learned->hints));
        json_object_array_add(list, object);
    }
    return list;
}
