/* What the parts of the journal share. */
#ifndef EXCES_JOURNAL_LOG_STATE_H
#define EXCES_JOURNAL_LOG_STATE_H

#include <pthread.h>

#include "base/segments.h"
#include "journal/journal.h"

struct journal {
    struct segments *segments;
    struct copies *copies;
    uint64_t id;
    _Atomic uint64_t limit;
    _Atomic int failure;
    _Atomic uint64_t ops_bytes; /* since the last checkpoint, whose successor they bound */
    _Atomic bool has_spare;
    _Atomic uint64_t synced_bytes; /* of journal_written */

    pthread_mutex_t sync_lock; /* held across a sync; taken before append_lock */

    pthread_mutex_t append_lock; /* guards the rest; held across a write */
    struct segment *head;        /* NULL: the next record starts a file */
    struct record_place end;     /* where journal_replay found the log to end */
    _Atomic uint32_t checkpoint_segment;
    uint32_t first_unsynced_segment;
    bool directory_unsynced;
    uint64_t sequence; /* of the last record */
    uint64_t subject;
    uint64_t synced;
    uint64_t noted; /* the sequence of the last note, when no change has followed it */
};

/* Ends writing if `rc` is an error (J5), and returns it. */
int log_fail(struct journal *journal, int rc);

/* As journal_append, with append_lock held. */
int log_append(struct journal *journal, struct record *records, unsigned count);

/* Removes, oldest first, the files numbered in [first, end) that are not in `keep`. */
int log_remove_files(struct journal *journal, uint32_t first, uint32_t end, GHashTable *keep);
void log_give_up_spare(struct journal *journal);

#endif
