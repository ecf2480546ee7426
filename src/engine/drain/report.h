/* Pending changes in words. */
#ifndef EXCES_ENGINE_DRAIN_REPORT_H
#define EXCES_ENGINE_DRAIN_REPORT_H

#include "engine/core/state.h"

struct report;

/* Works out the paths that the mount shows. Valid while the lock is kept. */
struct report *report_begin(struct spindle *spindle);
void report_end(struct report *report);

/* Where the mount shows, or last showed, a node with a delta. Free it with g_free. */
char *report_path(const struct report *report, const struct node *node);

/* The same for a name in a directory, which may be unknown. */
char *report_entry_path(const struct report *report, uint64_t dir, const char *name);

/* These return arrays of struct engine_problem, sorted by path. */
GArray *report_refused(const struct report *report, unsigned most);
GArray *report_changes(const struct report *report);

#endif
