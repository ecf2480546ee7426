/*
 * Reading a file: the paper's indirector. Each part of a request comes from the journal if it is
 * dirty, else from RAM, flash or the disk. These let the lock go for their I/O.
 */
#ifndef EXCES_ENGINE_CORE_CONTENTS_H
#define EXCES_ENGINE_CORE_CONTENTS_H

#include "engine/core/request.h"
#include "journal/ranges.h"

/* Reads what the file shows, which must be within its size. Returns 0, RETRY or an error. */
int contents_read(struct request *request, struct node *node, void *buffer, size_t length,
                  uint64_t offset);

/*
 * Reads an extent from the disk. Returns 1 if it may be cached, 0 if the file changed meanwhile,
 * RETRY or an error.
 */
int contents_fetch(struct request *request, struct node *node, uint64_t index, GBytes **extent);

/* Reads a dirty range. Called without the lock. -ESTALE if a drain has freed it meanwhile. */
int contents_read_range(struct spindle *spindle, const struct range *range, void *buffer);

/* Tells the policy that [offset, offset + length) was used. */
void contents_note_access(struct spindle *spindle, const struct node *node, uint64_t offset,
                          uint64_t length, bool writes);

static inline struct prefetch_file contents_file_of(const struct node *node)
{
    return (struct prefetch_file){node->id, node->attr.size, stamp_disk(&node->stamp)};
}

/* Reacts to an error from the store, as by taking it out of service. */
void contents_note_store_error(struct engine *engine, int rc);

/* Whether the running drain may be changing the file's bytes on the disk. */
static inline bool contents_in_flux(const struct node *node)
{
    return node_is_sealed(node) && node->delta->fields & FIELD_DATA;
}

#endif
