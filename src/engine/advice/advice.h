/*
 * Hints, pins and the access trace, as the control channel sees them. Thread-safe, and called
 * without any lock. None of it wakes a disk. Functions return 0 or a negative errno. Paths and
 * records are those of hintdb/record.h, and free of faults.
 */
#ifndef EXCES_ENGINE_ADVICE_ADVICE_H
#define EXCES_ENGINE_ADVICE_ADVICE_H

#include "engine/advice/trace.h"
#include "engine/engine.h"
#include "hintdb/record.h"

/* What one user may have as standing hints, and what a trusted one may. */
#define ADVICE_USER_HINTS_MAX       4096
#define ADVICE_USER_CLUSTERS_MAX    16384
#define ADVICE_TRUSTED_HINTS_MAX    20000
#define ADVICE_TRUSTED_CLUSTERS_MAX 100000

/* Who asks. A trusted adviser may hint anything, and sees and removes everybody's hints. */
struct adviser {
    uid_t uid;
    bool trusted;
    gid_t *groups; /* the primary one too; none if trusted */
    size_t group_count;
};

/* hints.c */

/* The path of a node, or of `name` beneath it if that is not NULL. Free `*path` with g_free. */
int advice_find_path(struct engine *engine, const struct adviser *adviser, uint64_t node,
                     const char *name, char **path, struct error *error);

/* Stores a standing hint for a file that is there, and puts it in force. */
int advice_add(struct engine *engine, const struct adviser *adviser,
               const struct hint_record *record, struct error *error);

/* Adds standing hints and programs, all or nothing. A message begins with the place at fault. */
int advice_import(struct engine *engine, const struct adviser *adviser, const GPtrArray *hints,
                  const GPtrArray *programs, struct error *error);

/* The standing hints and the programs' hints at and beneath `path`. The caller unrefs both. */
int advice_list(struct engine *engine, const struct adviser *adviser, const char *path,
                GPtrArray **hints, GPtrArray **programs, struct error *error);

/* Returns how many hints it removed. */
int advice_remove(struct engine *engine, const struct adviser *adviser, const char *path,
                  bool beneath_too, struct error *error);

/*
 * What follows is for trusted users only.
 */

/* learning.c */

/* As trace_read, with the paths filled in. Starts the trace. */
void advice_read_trace(struct engine *engine, uint64_t cursor, int64_t deadline,
                       struct trace_batch *batch);

/* Ends every wait for the trace, now and from now on. */
void advice_release_readers(struct engine *engine);

int advice_learn(struct engine *engine, const struct learned *learned, struct error *error);

/* Without their hints. The caller unrefs `*programs`. */
int advice_list_programs(struct engine *engine, GPtrArray **programs, struct error *error);

/* That program with its hints, or none if it is unknown. The caller unrefs `*programs`. */
int advice_recall(struct engine *engine, const struct program *program, GPtrArray **programs,
                  struct error *error);

/* Puts a program's hints in force, counted from `start`. Returns how many, or -ENOENT. */
int advice_disclose(struct engine *engine, const struct program *program, int64_t start,
                    struct error *error);

/* Erases the trace and all learned hints. */
int advice_forget(struct engine *engine, struct error *error);

/* pins.c */

/*
 * Caches a path's data like engine_warm, so this one does wake the disk, and pins it if that
 * succeeds. Returns 1 if it is pinned but there is no flash.
 */
int advice_pin(struct engine *engine, const char *path, struct warm_progress *progress,
               warm_observer *observer, void *context, struct error *error);
int advice_unpin(struct engine *engine, const char *path, struct error *error);

/* The pinned paths at and beneath `path`. The caller unrefs `*pins`. */
int advice_list_pins(struct engine *engine, const char *path, GPtrArray **pins,
                     struct error *error);

#endif
