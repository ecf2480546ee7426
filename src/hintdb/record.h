/* Hints and programs as they are stored and passed around. No shared state. */
#ifndef EXCES_HINTDB_RECORD_H
#define EXCES_HINTDB_RECORD_H

#include <glib.h>
#include <stdbool.h>
#include <sys/types.h>

#include "policy/hint.h"

#define ANY_USER ((uid_t)-1)

/* The path of SOURCE itself. All others are relative to it, with no ".", ".." or empty part. */
#define TOP_PATH "."

struct hint_record {
    char *path;
    uid_t uid;
    struct hint hint; /* owns its clusters */
};

/* All four fields together name a program. */
struct program {
    uid_t uid;
    char *executable;
    char *directory;
    char **arguments;
};

struct learned {
    struct program *program;
    int64_t learned_at; /* seconds since 1970 */
    unsigned hint_count;
    GPtrArray *hints; /* of struct hint_record; NULL if they were not asked for */
};

struct hint_record *hint_record_copy(const struct hint_record *record);
void hint_record_free(struct hint_record *record);

/* Empty arrays that free their struct hint_record, or their struct learned. */
GPtrArray *hint_records_new(void);
GPtrArray *learned_list_new(void);

/* NULL is copied as NULL, and ignored. */
struct program *program_copy(const struct program *program);
void program_free(struct program *program);

/* Splits arguments that each end in a zero byte; the last need not. Free with g_strfreev. */
char **program_split_arguments(const char *bytes, size_t length);

const char *hint_pattern_name(enum hint_pattern pattern);
bool hint_pattern_parse(const char *name, enum hint_pattern *pattern);

static inline bool hint_is_for_reading(const struct hint *hint)
{
    return hint->pattern != HINT_WRITE && hint->pattern != HINT_CREATE;
}

/* What is wrong, as a static phrase; NULL if nothing is. */
const char *hint_find_fault(const struct hint *hint);
const char *hint_find_cluster_fault(const struct hint_cluster *cluster, uint32_t cluster_count);
const char *hint_find_path_fault(const char *path);

#endif
