/* One line of the text that `-o trace=` writes and `exces sim` reads. docs/simulator.md has the
 * format. */
#ifndef EXCES_TRACE_LINE_H
#define EXCES_TRACE_LINE_H

#include <glib.h>

#include "base/error.h"
#include "policy/hint.h"
#include "policy/spindown.h"

#define TRACE_MAGIC   "exces-trace"
#define TRACE_VERSION 1

enum trace_verb {
    /* The subject is a disk. */
    TRACE_DISK,
    TRACE_CHANGE,
    TRACE_SYNC,
    TRACE_USE,
    /* The subject is a file. */
    TRACE_FILE,
    TRACE_READ,
    TRACE_WRITE,
    TRACE_SIZE,
    TRACE_DELETE,
    TRACE_NEXT,
    TRACE_HINT,
    /* There is none. */
    TRACE_END,
    TRACE_VERBS,
};

struct trace_disk {
    struct spindown_config spindown;
    int64_t max_dirty_age;
};

struct trace_line {
    int64_t time;
    enum trace_verb verb;
    unsigned disk; /* of TRACE_FILE */
    uint64_t subject;
    uint64_t length; /* or the size, for TRACE_FILE and TRACE_SIZE */
    union {
        uint64_t offset;
        struct trace_disk *settings;
        GArray *successors; /* of uint64_t */
        struct hint *hint;
    };
};

/* Frees what a parsed line points to. */
void trace_line_clear(void *pointer);

/* Appends the line and its newline. */
void trace_line_format(GString *text, const struct trace_line *line);

/* Returns 1, 0 for a blank line or a comment, or -EINVAL. Alters `text`. */
int trace_line_parse(char *text, struct trace_line *line, struct error *error);

#endif
