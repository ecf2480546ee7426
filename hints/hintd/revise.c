#include "hintd/revise.h"

static bool is_read(const struct hint *hint)
{
    return hint->pattern != HINT_WRITE && hint->pattern != HINT_CREATE;
}

/* From path to const struct hint. */
static GHashTable *index_reads(const GArray *lesson)
{
    GHashTable *reads = g_hash_table_new(g_str_hash, g_str_equal);

    for (guint i = 0; i < lesson->len; i++) {
        struct file_hint *entry = &g_array_index(lesson, struct file_hint, i);

        if (is_read(&entry->hint))
            g_hash_table_insert(reads, entry->path, &entry->hint);
    }
    return reads;
}

static uint64_t clustered_bytes(const struct hint *hint)
{
    uint64_t bytes = 0;

    for (uint32_t i = 0; i < hint->cluster_count; i++)
        bytes += hint->clusters[i].length;
    return bytes;
}

static uint64_t shared_bytes(const struct hint *one, const struct hint *other)
{
    uint64_t bytes = 0;

    for (uint32_t i = 0; i < one->cluster_count; i++) {
        for (uint32_t j = 0; j < other->cluster_count; j++) {
            const struct hint_cluster *a = &one->clusters[i];
            const struct hint_cluster *b = &other->clusters[j];
            uint64_t start = MAX(a->offset, b->offset);

            bytes += MAX(start, MIN(a->offset + a->length, b->offset + b->length)) - start;
        }
    }
    return bytes;
}

/*
 * What is left of a pass over a cached file: a few parts, each read once and in order. Only a
 * reader that jumps about makes a cluster follow a later one.
 */
static bool looks_like_holes(const struct hint *hint)
{
    for (uint32_t i = 0; i < hint->cluster_count; i++)
        for (uint32_t j = 0; j < hint->clusters[i].follower_count; j++)
            if (hint->clusters[i].followers[j] < i)
                return false;
    return hint->cluster_count > 0;
}

/* Whether `seen` is how the reads behind `stored` look when the page cache serves most of them. */
static bool is_shadow(const struct hint *seen, const struct hint *stored)
{
    if (seen->pattern == HINT_SEQUENTIAL && stored->pattern == HINT_LOOP)
        return seen->last_access - seen->first_access <
               (stored->last_access - stored->first_access) / 4 * 3;
    if (seen->pattern != HINT_RANDOM || seen->cluster_count == 0)
        return false;
    if (stored->pattern != HINT_RANDOM)
        return looks_like_holes(seen);

    uint64_t bytes = clustered_bytes(seen);
    return bytes < clustered_bytes(stored) / 4 * 3 && shared_bytes(seen, stored) >= bytes / 2;
}

static void add_unseen(GArray *lesson, const GArray *stored, GHashTable *seen_reads)
{
    for (guint i = 0; i < stored->len; i++) {
        const struct file_hint *entry = &g_array_index(stored, struct file_hint, i);

        if (is_read(&entry->hint) && !g_hash_table_contains(seen_reads, entry->path))
            lesson_add(lesson, entry->path, &entry->hint);
    }
}

GArray *revise_lesson(const GArray *stored, const GArray *seen)
{
    g_autoptr(GHashTable) stored_reads = index_reads(stored);
    g_autoptr(GHashTable) seen_reads = index_reads(seen);
    guint stored_count = g_hash_table_size(stored_reads);
    guint seen_count = g_hash_table_size(seen_reads);

    if (seen->len == 0 || seen_count * 2 < stored_count)
        return NULL;

    GArray *lesson = lesson_create();
    if (seen_count < stored_count)
        add_unseen(lesson, stored, seen_reads);
    /* Else a program that reads other files each time would gather hints for ever. */
    if (lesson->len > seen_count)
        g_array_set_size(lesson, 0);

    for (guint i = 0; i < seen->len; i++) {
        const struct file_hint *entry = &g_array_index(seen, struct file_hint, i);
        const struct hint *before = g_hash_table_lookup(stored_reads, entry->path);

        lesson_add(lesson, entry->path,
                   before && is_shadow(&entry->hint, before) ? before : &entry->hint);
    }
    lesson_trim(lesson);
    return lesson;
}
