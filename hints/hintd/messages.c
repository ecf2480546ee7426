#include "hintd/messages.h"

#include "base/clock.h"

/* Small enough that sums of offsets and differences of times cannot overflow. */
#define NUMBER_MAX (INT64_MAX / 2)

static const char *const kinds[] = {
    [ACCESS_READ] = "read", [ACCESS_WRITE] = "write", [ACCESS_CREATE] = "create"};

static const char *const patterns[] = {[HINT_SEQUENTIAL] = "sequential",
                                       [HINT_LOOP] = "loop",
                                       [HINT_RANDOM] = "random",
                                       [HINT_WRITE] = "write",
                                       [HINT_CREATE] = "create"};

int64_t messages_number(json_object *object, const char *name)
{
    int64_t number = json_object_get_int64(json_object_object_get(object, name));

    return number < 0 || number > NUMBER_MAX ? 0 : number;
}

bool messages_flag(json_object *object, const char *name)
{
    return json_object_get_boolean(json_object_object_get(object, name));
}

json_object *messages_item(json_object *object, const char *name, size_t index)
{
    json_object *array = json_object_object_get(object, name);

    return json_object_is_type(array, json_type_array) ? json_object_array_get_idx(array, index)
                                                       : NULL;
}

static const char *text_of(json_object *object, const char *name)
{
    return json_object_get_string(json_object_object_get(object, name));
}

static int find_word(const char *word, const char *const *words, int count)
{
    for (int i = 0; word && i < count; i++)
        if (g_strcmp0(words[i], word) == 0)
            return i;
    return -1;
}

bool messages_parse_access(json_object *object, struct access *access)
{
    int kind = find_word(text_of(object, "kind"), kinds, G_N_ELEMENTS(kinds));
    int64_t time = messages_number(object, "time");

    *access = (struct access){.kind = (enum access_kind)kind,
                              .path = text_of(object, "path"),
                              .size = (uint64_t)messages_number(object, "size"),
                              .span = {.offset = (uint64_t)messages_number(object, "offset"),
                                       .length = (uint64_t)messages_number(object, "length"),
                                       .first = time,
                                       .last = MAX(time, messages_number(object, "last_time"))}};
    return kind >= 0 && access->path;
}

static void add_time(json_object *object, const char *name, int64_t time)
{
    if (time != HINT_TIME_UNKNOWN)
        json_object_object_add(object, name, json_object_new_double((double)time / SECOND));
}

static json_object *format_cluster(const struct hint_cluster *cluster)
{
    json_object *object = json_object_new_object();
    json_object *followers = json_object_new_array();

    for (uint32_t i = 0; i < cluster->follower_count; i++)
        json_object_array_add(followers, json_object_new_uint64(cluster->followers[i]));
    json_object_object_add(object, "offset", json_object_new_uint64(cluster->offset));
    json_object_object_add(object, "length", json_object_new_uint64(cluster->length));
    json_object_object_add(object, "probability", json_object_new_double(cluster->probability));
    json_object_object_add(object, "followers", followers);
    return object;
}

static json_object *format_hint(const char *path, const struct hint *hint)
{
    json_object *object = json_object_new_object();

    json_object_object_add(object, "path", json_object_new_string(path));
    json_object_object_add(object, "pattern", json_object_new_string(patterns[hint->pattern]));
    add_time(object, "first_seconds", hint->first_access);
    add_time(object, "last_seconds", hint->last_access);
    if (hint->bytes)
        json_object_object_add(object, "bytes", json_object_new_uint64(hint->bytes));
    if (hint->cluster_count) {
        json_object *clusters = json_object_new_array();

        for (uint32_t i = 0; i < hint->cluster_count; i++)
            json_object_array_add(clusters, format_cluster(&hint->clusters[i]));
        json_object_object_add(object, "clusters", clusters);
    }
    return object;
}

json_object *messages_format_lesson(const GArray *lesson)
{
    json_object *hints = json_object_new_array();

    for (guint i = 0; i < lesson->len; i++) {
        const struct file_hint *entry = &g_array_index(lesson, struct file_hint, i);

        json_object_array_add(hints, format_hint(entry->path, &entry->hint));
    }
    return hints;
}

static int64_t parse_time(json_object *object, const char *name)
{
    json_object *seconds = json_object_object_get(object, name);
    double time = json_object_get_double(seconds) * SECOND;

    return seconds && time >= 0 && time < (double)NUMBER_MAX ? (int64_t)time : HINT_TIME_UNKNOWN;
}

static struct hint_cluster parse_cluster(json_object *object)
{
    struct hint_cluster cluster = {
        .offset = (uint64_t)messages_number(object, "offset"),
        .length = (uint64_t)messages_number(object, "length"),
        .probability = json_object_get_double(json_object_object_get(object, "probability"))};
    json_object *follower;

    while (cluster.follower_count < HINT_FOLLOWERS_MAX &&
           (follower = messages_item(object, "followers", cluster.follower_count)))
        cluster.followers[cluster.follower_count++] = (uint32_t)json_object_get_int(follower);
    return cluster;
}

static void parse_hint(json_object *object, GArray *lesson)
{
    int pattern = find_word(text_of(object, "pattern"), patterns, G_N_ELEMENTS(patterns));
    g_autoptr(GArray) clusters = g_array_new(FALSE, FALSE, sizeof(struct hint_cluster));
    json_object *item;

    if (pattern < 0 || !text_of(object, "path"))
        return;
    while (clusters->len < HINT_CLUSTERS_MAX &&
           (item = messages_item(object, "clusters", clusters->len))) {
        struct hint_cluster cluster = parse_cluster(item);

        g_array_append_val(clusters, cluster);
    }
    lesson_add(lesson, text_of(object, "path"),
               &(struct hint){.pattern = (enum hint_pattern)pattern,
                              .first_access = parse_time(object, "first_seconds"),
                              .last_access = parse_time(object, "last_seconds"),
                              .bytes = (uint64_t)messages_number(object, "bytes"),
                              .clusters = (const void *)clusters->data,
                              .cluster_count = clusters->len});
}

GArray *messages_parse_lesson(json_object *object)
{
    GArray *lesson = lesson_create();
    json_object *item;

    for (size_t i = 0; (item = messages_item(object, "hints", i)); i++)
        parse_hint(item, lesson);
    return lesson;
}
