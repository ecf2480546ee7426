/* Reading the journal back. Changes nothing on flash; runs before any other use of the journal. */
#ifndef EXCES_JOURNAL_REPLAY_H
#define EXCES_JOURNAL_REPLAY_H

#include "base/error.h"
#include "journal/journal.h"

/* A loss within the part of the log that was durable. */
struct damage {
    uint32_t segment;
    uint32_t offset;
    uint64_t subject; /* the node of the last record affected; 0 if unknown */
    uint64_t records; /* how many are unreadable; 0 if only the file data of one is */
};

struct replay {
    /* Receives each operation in order. Returning false marks its record as damaged. */
    bool (*apply)(void *context, const struct op *op);
    void *context;

    GArray *damage;      /* out: of struct damage; the caller unrefs it */
    uint64_t torn_bytes; /* out: dropped from the end, where nothing was durable yet */
};

/*
 * Applies the last checkpoint and every readable record after it, going on past damage. Fails if
 * the flash cannot be read, or holds a journal that is newer or not this cache's.
 */
int journal_replay(struct journal *journal, struct replay *replay, struct error *error);

#endif
