/*
 * The access trace: a bounded ring in RAM, in which each access belongs to a run. A run is what one
 * user does in one process group. Thread-safe, with a lock of its own that is never held while
 * anything blocks, so no reader can delay trace_note.
 */
#ifndef EXCES_ENGINE_ADVICE_TRACE_H
#define EXCES_ENGINE_ADVICE_TRACE_H

#include "hintdb/record.h"

#define TRACE_RING_SIZE 65536
#define TRACE_RUNS_MAX  2048
#define TRACE_BATCH_MAX 4096

struct trace;

enum access_kind {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_CREATE,
    ACCESS_RUN_END, /* only within the ring */
};

struct trace_access {
    enum access_kind kind;
    uint64_t run;
    uint64_t node;
    uint64_t size;
    uint64_t offset;
    uint64_t length;
    int64_t time; /* of the first of the accesses that were joined */
    int64_t last_time;
};

struct trace_run {
    uint64_t id;
    pid_t group;
    int64_t start;
    int64_t end;             /* NEVER, except in the batch that ends it */
    struct program *program; /* NULL if its leader could not be read */
};

struct trace_batch {
    uint64_t cursor; /* for the next read */
    bool more;
    bool overflowed;
    bool erased;
    GArray *runs;      /* of struct trace_run: all that this batch concerns */
    GArray *accesses;  /* of struct trace_access */
    GHashTable *paths; /* empty, for the caller to fill: node id -> path, which it frees */
};

/* Takes next to no memory, and notes nothing, before trace_start; which may be repeated. */
struct trace *trace_create(void);
void trace_start(struct trace *trace);
bool trace_is_on(const struct trace *trace);
void trace_destroy(struct trace *trace);

/* Fills in the run and the times. With `pid` 0 it goes to the run that last used the node. */
void trace_note(struct trace *trace, pid_t pid, uid_t uid, struct trace_access access);

/* Ends the runs whose processes have gone. The trace does so itself only soon after an access. */
void trace_look_for_ends(struct trace *trace);

void trace_erase(struct trace *trace);

/*
 * Gives what came after `cursor`, which is 0 at first. Waits, until `deadline` at most, for a run
 * to begin or end or for accesses to be a second old.
 */
void trace_read(struct trace *trace, uint64_t cursor, int64_t deadline, struct trace_batch *batch);
void trace_batch_clear(struct trace_batch *batch);

/* From now on trace_read does not wait. */
void trace_release_readers(struct trace *trace);

#endif
