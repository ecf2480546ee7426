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
const char *mirror_data(struct mirror *mirror);

/*
 * `data` must stay as it is until the same thread ends the loan. Large mirrors that it makes of
 * that data meanwhile are copied only then, or when first read. Fresh memory is slow to fill, and
 * this way the writer need not wait for it.
 */
void mirror_begin_loan(struct slice data);
void mirror_end_loan(void);

/* These ignore NULL. */
void mirror_hold(struct mirror *mirror);
void mirror_release(struct mirror *mirror);

#endif
