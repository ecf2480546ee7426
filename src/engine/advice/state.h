/*
 * What the files of this folder share. Locks are taken in this order: the file's, a disk's turn,
 * `lock`, the engine's, the trace's. File operations take only the last two, so neither the
 * database nor its file ever delays them.
 */
#ifndef EXCES_ENGINE_ADVICE_STATE_H
#define EXCES_ENGINE_ADVICE_STATE_H

#include "engine/advice/advice.h"
#include "engine/core/state.h"
#include "hintdb/hintdb.h"

struct rename {
    char *from;
    char *to;
    bool exchange;
};

struct advice {
    /* Fixed once the engine has started. */
    struct engine *engine;
    struct trace *trace;
    char *refusal; /* why the stored database must be left alone, or NULL */
    GArray *clerks;

    pthread_mutex_t lock;
    struct hintdb *db;
    uint64_t revision; /* of the database, when it was last left */

    /* Under the engine's lock. */
    bool stopping;
    bool has_paths;  /* the database is in use or not empty */
    GArray *renames; /* of struct rename: those that the database has yet to follow */

    /* Changed under both locks, but for `is_stale`. */
    struct {
        GHashTable *standing; /* node id -> the hint that a read of it puts in force */
        GArray *pins;         /* the ids last handed over */
        GArray *deferred;     /* hints that wait for the scan to come into force */
        bool has_work;        /* there are standing hints or pins */
        bool is_stale;        /* names have changed through the mount */
        bool is_uncertain;    /* some path led through a directory that is not listed yet */
        bool awaits_scan;     /* the pins were handed over before their trees were listed */
        uint64_t epochs;
        uint64_t turns;
        int64_t not_before;
    } binding;

    struct {
        struct state_file *file;
        bool has_failed;    /* under the file's lock */
        bool is_wanted;     /* under the engine's lock */
        int64_t not_before; /* likewise */
    } saving;
};

void advice_state_init(struct advice *advice);

/* Takes `lock` and brings the database up to date with renames. Without the engine's lock. */
void advice_enter(struct advice *advice);

/* Lets go of `lock`, and has any change saved soon. Without the engine's lock. */
void advice_leave(struct advice *advice);

/* Fails if the stored database was refused. Otherwise the second goes on as advice_enter. */
int advice_check(const struct advice *advice, struct error *error);
int advice_try_enter(struct advice *advice, struct error *error);

/* The stored pins and those of the mount's options, at and beneath a path. With `lock`. */
GPtrArray *advice_pins_in_force(struct advice *advice, const char *within);

/* With the engine's lock. The second is for when all names are known. */
void advice_wake_clerk(struct advice *advice);
void advice_fetch_configured_pins(struct engine *engine);

#endif
