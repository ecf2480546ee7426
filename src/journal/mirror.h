/*
 * A copy in RAM of one piece of the journal, so that its data outlives a flash that is pulled. It
 * lasts for as long as any range refers to it. Thread-safe.
 */
#ifndef EXCES_JOURNAL_MIRROR_H
#define EXCES_JOURNAL_MIRROR_H

#include "base/wire.h"

struct mirror;

struct mirror_budget {
    _Atomic uint64_t limit;
    _Atomic uint64_t used;
};

/* Returns a held copy, or NULL if the budget has no room for it. */
struct mirror *mirror_create(struct mirror_budget *budget, struct slice data);
const char *mirror_data(const struct mirror *mirror);

/* These ignore NULL. */
void mirror_hold(struct mirror *mirror);
void mirror_release(struct mirror *mirror);

#endif
