/* The inside of a trace, shared by trace.c, trace_runs.c and trace_read.c. */
#ifndef EXCES_ENGINE_ADVICE_TRACE_STATE_H
#define EXCES_ENGINE_ADVICE_TRACE_STATE_H

#include <stdatomic.h>

#include "base/clock.h"
#include "engine/advice/trace.h"

#define TRACE_RECENT_SIZE 1024

/* For how long accesses are joined, and gathered for a reader. */
#define TRACE_GRAIN SECOND

struct run {
    struct trace_run shown;
    uint64_t key; /* its group and user */
    uid_t uid;
    bool is_named; /* until then its accesses, and all later ones, are kept from readers */
    int64_t first_access;
    uint64_t first_position;
    uint64_t end_position;
};

/* Positions count entries from 1 and never wrap. All is under `lock`. */
struct trace {
    atomic_bool is_on;
    pthread_mutex_t lock;

    struct trace_access *ring;
    uint64_t first; /* the oldest entry that is left */
    uint64_t next;
    uint64_t erased_at;
    uint64_t delivered;                 /* entries before this may no longer grow */
    uint64_t recent[TRACE_RECENT_SIZE]; /* by a hash of the node: its latest entry */
    int64_t last_access;

    GHashTable *runs; /* by id; owns them */
    GHashTable *live; /* by key */
    GQueue unnamed;   /* in order of their first accesses */
    GQueue ended;     /* in order of their ends */
    uint64_t last_run_id;
    pthread_t namer;
    pthread_cond_t namer_wake;
    bool stopping;

    pthread_cond_t news;
    uint64_t urgent;     /* the latest entry that begins or ends a run */
    bool reader_is_idle; /* it waits for any entry at all */
    bool readers_released;
};

static inline struct trace_access *trace_entry(const struct trace *trace, uint64_t position)
{
    return &trace->ring[position % TRACE_RING_SIZE];
}

/* These are called with the lock. */

/* Returns its position. */
uint64_t trace_append(struct trace *trace, const struct trace_access *access);

/* The live run, begun if there is none; NULL if too many are live. */
struct run *trace_find_run(struct trace *trace, pid_t group, uid_t uid, int64_t now);

void trace_note_activity(struct trace *trace, int64_t now);

/* Ends the runs whose groups have no process left. */
void trace_end_runs(struct trace *trace);

/* The thread that names runs and sees them end. */
void *trace_run_namer(void *argument);

#endif
