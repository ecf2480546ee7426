/* The format's vocabulary, for both directions. */
#ifndef EXCES_TRACE_WORDS_H
#define EXCES_TRACE_WORDS_H

#include "trace/line.h"

enum trace_unit {
    TRACE_REAL,  /* double */
    TRACE_TIME,  /* int64_t */
    TRACE_LIMIT, /* int64_t, or "never" */
    TRACE_RULE,  /* int64_t, "never" or "auto" */
    TRACE_RATE,  /* uint64_t */
    TRACE_COUNT, /* uint32_t */
};

struct trace_key {
    const char *name;
    enum trace_unit unit;
    size_t offset; /* in struct trace_disk */
};

/* Each list ends with a NULL name. */
extern const struct trace_key trace_keys[];
extern const char *const trace_verbs[];
extern const char *const trace_patterns[]; /* from HINT_SEQUENTIAL on */

#endif
