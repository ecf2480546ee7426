/* Who wakes the disks most, and what would stop them. */
#ifndef EXCES_CLI_BLAME_H
#define EXCES_CLI_BLAME_H

#include "cli/past.h"

/* The wakes that one program, or none, caused for one reason. It borrows from its past. */
struct offender {
    enum cause cause;
    const char *process; /* or NULL */
    unsigned count;
    int64_t awake;
    GPtrArray *paths;   /* each once, the most frequent first */
    const char *advice; /* a sentence */
    char *command;      /* to type, or NULL */
};

/* Such as "data miss". */
const char *blame_reason(enum cause cause);

/* An array of struct offender, the worst first, that frees its contents. */
GArray *blame_all(const struct past *past);

/* The same for one wake: it has one element. */
GArray *blame_one(const struct past *past, const struct spell *wake);

/* Such as "3 spin-ups by sha1sum: data miss; awake for 30 min", fit for a terminal. Free it with
 * g_free. */
char *blame_describe(const struct offender *offender);

#endif
