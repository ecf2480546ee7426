/*
 * Pieces that the flash is not known to hold, kept in RAM until it is. So every byte that was
 * accepted is either durable on flash or in RAM, and a pull loses none. Thread-safe.
 */
#ifndef EXCES_JOURNAL_COPIES_H
#define EXCES_JOURNAL_COPIES_H

#include "journal/mirror.h"
#include "journal/op.h"

struct copies;

struct copies *copies_new(void);
void copies_free(struct copies *copies);

/*
 * Keeps the payload of the record `sequence`, sharing `mirror` if there is one. With a sequence of
 * 0 no sync will vouch for it: it is stranded.
 */
void copies_keep(struct copies *copies, const struct piece *piece, uint64_t sequence,
                 const void *data, struct mirror *mirror);

/* Returns a held copy, or NULL. */
struct mirror *copies_find(struct copies *copies, const struct piece *piece);

/* The bytes that are not shared with a mirror. */
uint64_t copies_own_bytes(struct copies *copies);

void copies_note_synced(struct copies *copies, uint64_t sequence);

/* The flash has gone; and nothing refers to what it stranded any more. */
void copies_strand_all(struct copies *copies);
void copies_drop_stranded(struct copies *copies);

#endif
