#include "hintd/lesson.h"

#include "hintd/clusters.h"
#include "hintd/pattern.h"

static void clear_hint(void *element)
{
    struct file_hint *entry = element;

    g_free(entry->path);
    g_free((void *)entry->hint.clusters);
}

GArray *lesson_create(void)
{
    GArray *lesson = g_array_new(FALSE, FALSE, sizeof(struct file_hint));

    g_array_set_clear_func(lesson, clear_hint);
    return lesson;
}

void lesson_add(GArray *lesson, const char *path, const struct hint *hint)
{
    struct file_hint entry = {g_strdup(path), *hint};

    entry.hint.clusters = g_memdup2(hint->clusters, hint->cluster_count * sizeof *hint->clusters);
    g_array_append_val(lesson, entry);
}

void lesson_trim(GArray *lesson)
{
    guint first = lesson->len;

    for (uint64_t clusters = 0; first > 0 && lesson->len - first < LESSON_HINTS_MAX; first--) {
        clusters += g_array_index(lesson, struct file_hint, first - 1).hint.cluster_count;
        if (clusters > LESSON_CLUSTERS_MAX)
            break;
    }
    if (first > 0)
        g_array_remove_range(lesson, 0, first);
}

static struct hint timed_hint(enum hint_pattern pattern, struct period period, int64_t start)
{
    return (struct hint){.pattern = pattern,
                         .first_access = MAX(period.first - start, 0),
                         .last_access = MAX(period.last - start, 0)};
}

static void add_reads(GArray *lesson, const struct run_file *file, int64_t start)
{
    struct hint hint = timed_hint(pattern_of(file), file->read, start);
    g_autoptr(GArray) clusters = hint.pattern == HINT_RANDOM ? clusters_find(file) : NULL;

    if (clusters) {
        hint.clusters = (const void *)clusters->data;
        hint.cluster_count = clusters->len;
    }
    lesson_add(lesson, file->path, &hint);
}

static void add_changes(GArray *lesson, const struct run_file *file, int64_t start)
{
    struct hint hint = timed_hint(file->created ? HINT_CREATE : HINT_WRITE, file->changed, start);

    hint.bytes = file->bytes_written;
    lesson_add(lesson, file->path, &hint);
}

GArray *lesson_of_run(const struct run *run)
{
    GArray *lesson = lesson_create();

    for (const GList *link = run->files.head; link; link = link->next) {
        const struct run_file *file = link->data;
        /* What a run reads of its own making cannot be fetched beforehand. */
        bool own_work = file->created && file->changed.first <= file->read.first;

        if (file->spans->len > 0 && !own_work)
            add_reads(lesson, file, run->start);
        if (file->changed.first <= file->changed.last)
            add_changes(lesson, file, run->start);
    }
    lesson_trim(lesson);
    return lesson;
}
