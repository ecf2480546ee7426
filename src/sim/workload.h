/* What the simulator replays: a trace in memory, and the cache that it is meant for. */
#ifndef EXCES_SIM_WORKLOAD_H
#define EXCES_SIM_WORKLOAD_H

#include <stdio.h>

#include "trace/line.h"

/* Every file and disk is declared before its use, and time never goes back. */
struct workload {
    GArray *lines; /* of struct trace_line */
    uint64_t cache_size;
    uint64_t ram_size;
    double base_watts;
};

struct workload *workload_create(void);
void workload_destroy(struct workload *workload);

static inline struct trace_line *workload_line(const struct workload *workload, unsigned index)
{
    return &g_array_index(workload->lines, struct trace_line, index);
}

/* The time of the last line. */
int64_t workload_duration(const struct workload *workload);

/* The bytes of all extents that are read or written. */
uint64_t workload_footprint(const struct workload *workload);

/* `name` is for messages, which give the line's number. Returns NULL on failure. */
struct workload *workload_read(FILE *file, const char *name, struct error *error);
void workload_write(const struct workload *workload, FILE *file);

#endif
