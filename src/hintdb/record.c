#include "hintdb/record.h"

#include <limits.h>
#include <string.h>

#include "base/units.h"

static const char *const pattern_names[] = {
    [HINT_SEQUENTIAL] = "sequential", [HINT_LOOP] = "loop",     [HINT_RANDOM] = "random",
    [HINT_WRITE] = "write",           [HINT_CREATE] = "create",
};

struct hint_record *hint_record_copy(const struct hint_record *record)
{
    struct hint_record *copy = g_memdup2(record, sizeof *record);

    copy->path = g_strdup(record->path);
    copy->hint.clusters =
        g_memdup2(record->hint.clusters, record->hint.cluster_count * sizeof(struct hint_cluster));
    return copy;
}

void hint_record_free(struct hint_record *record)
{
    g_free(record->path);
    g_free((void *)record->hint.clusters);
    g_free(record);
}

GPtrArray *hint_records_new(void)
{
    return g_ptr_array_new_with_free_func((GDestroyNotify)hint_record_free);
}

static void free_learned(void *element)
{
    struct learned *learned = element;

    program_free(learned->program);
    g_clear_pointer(&learned->hints, g_ptr_array_unref);
    g_free(learned);
}

GPtrArray *learned_list_new(void)
{
    return g_ptr_array_new_with_free_func(free_learned);
}

struct program *program_copy(const struct program *program)
{
    if (!program)
        return NULL;
    struct program copy = {program->uid, g_strdup(program->executable),
                           g_strdup(program->directory), g_strdupv(program->arguments)};
    return g_memdup2(&copy, sizeof copy);
}

void program_free(struct program *program)
{
    if (!program)
        return;
    g_free(program->executable);
    g_free(program->directory);
    g_strfreev(program->arguments);
    g_free(program);
}

char **program_split_arguments(const char *bytes, size_t length)
{
    GPtrArray *arguments = g_ptr_array_new();

    for (size_t at = 0; at < length;) {
        size_t size = strnlen(bytes + at, length - at);

        g_ptr_array_add(arguments, g_strndup(bytes + at, size));
        at += size + 1;
    }
    g_ptr_array_add(arguments, NULL);
    return (char **)g_ptr_array_free(arguments, FALSE);
}

const char *hint_pattern_name(enum hint_pattern pattern)
{
    return pattern_names[pattern];
}

bool hint_pattern_parse(const char *name, enum hint_pattern *pattern)
{
    for (enum hint_pattern known = HINT_SEQUENTIAL; name && known <= HINT_CREATE; known++) {
        if (g_ascii_strcasecmp(name, pattern_names[known]) == 0) {
            *pattern = known;
            return true;
        }
    }
    return false;
}

const char *hint_find_cluster_fault(const struct hint_cluster *cluster, uint32_t cluster_count)
{
    if (cluster->length == 0)
        return "a cluster needs a length above 0";
    if (cluster->length > INT64_MAX || cluster->offset > INT64_MAX - cluster->length)
        return "a cluster must end below 8 EiB";
    if (!(cluster->probability >= 0 && cluster->probability <= 1))
        return "a probability must be from 0 to 1";
    if (cluster->follower_count > HINT_FOLLOWERS_MAX)
        return "a cluster may have at most " G_STRINGIFY(HINT_FOLLOWERS_MAX) " followers";
    for (uint32_t i = 0; i < cluster->follower_count; i++)
        if (cluster->followers[i] >= cluster_count)
            return "a follower must be the index of a cluster, counted from 0";
    return NULL;
}

static bool is_time(int64_t time)
{
    return time == HINT_TIME_UNKNOWN || (time >= 0 && time <= UNITS_MAX_DURATION);
}

const char *hint_find_fault(const struct hint *hint)
{
    const char *fault = NULL;

    if (!is_time(hint->first_access) || !is_time(hint->last_access))
        return "a time must be from 0 to a century";
    if (hint->last_access != HINT_TIME_UNKNOWN && hint->last_access < hint->first_access)
        return "the last access must not come before the first";
    if (hint->bytes > INT64_MAX)
        return "the bytes to be written must be below 8 EiB";
    if (hint->bytes > 0 && hint_is_for_reading(hint))
        return "only the patterns write and create take a number of bytes";
    if (hint->cluster_count > 0 && hint->pattern != HINT_RANDOM)
        return "only the pattern random takes clusters";
    if (hint->cluster_count > HINT_CLUSTERS_MAX)
        return "a hint may have at most " G_STRINGIFY(HINT_CLUSTERS_MAX) " clusters";
    for (uint32_t i = 0; !fault && i < hint->cluster_count; i++)
        fault = hint_find_cluster_fault(&hint->clusters[i], hint->cluster_count);
    return fault;
}

const char *hint_find_path_fault(const char *path)
{
    if (strcmp(path, TOP_PATH) == 0)
        return NULL;
    if (*path == '/')
        return "a path must be relative to the top of the mount";
    if (strlen(path) >= PATH_MAX)
        return "the path is too long";
    for (const char *name = path;; name++) {
        size_t length = strcspn(name, "/");

        if (length <= 2 && strspn(name, ".") == length)
            return "no part of a path may be empty, '.' or '..'";
        if (length > NAME_MAX)
            return "a name in the path is too long";
        name += length;
        if (*name == '\0')
            return NULL;
    }
}
