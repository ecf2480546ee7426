/* The common form of streams and hints: stretches of files, each read at an even pace. */
#ifndef EXCES_POLICY_PREFETCH_RUN_H
#define EXCES_POLICY_PREFETCH_RUN_H

#include "base/units.h"
#include "policy/prefetch.h"

#define MINUTE (60 * SECOND)
#define HOUR   (60 * MINUTE)

/* How far from a reader's position read-ahead and its reordering can put the next request. */
#define READ_SLACK MIB

/* Bytes [offset, end) of a file. */
struct run {
    struct prefetch_file file;
    uint64_t offset;
    uint64_t end;
    int64_t start; /* when `offset` is due */
    double pace;   /* nanoseconds a byte */
    int64_t until; /* what is due later is left to another burst */
};

/* The extents that a run touches are those from its first index up to its end index. */
static inline uint64_t run_first_index(const struct run *run)
{
    return run->offset / EXTENT_SIZE;
}

static inline uint64_t run_end_index(const struct run *run)
{
    return run->offset < run->end ? extent_count(run->end) : 0;
}

/* When `bytes` more will have been read. It saturates far short of overflow. */
static inline int64_t time_after(int64_t start, uint64_t bytes, double pace)
{
    double time = (double)start + (double)bytes * pace;

    return (int64_t)MIN(time, 2.0 * UNITS_MAX_DURATION);
}

static inline int64_t run_due(const struct run *run, uint64_t index)
{
    return time_after(run->start, MAX(index * EXTENT_SIZE, run->offset) - run->offset, run->pace);
}

static inline bool is_near(uint64_t offset, uint64_t position)
{
    return MAX(offset, position) - MIN(offset, position) <= READ_SLACK;
}

#endif
