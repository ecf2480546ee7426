/*
 * Clean extents on flash, packed one after another into segment files. The store keeps no index:
 * the catalog remembers each store_ref. Nothing here is ever synced, since a reference carries the
 * checksums that expose whatever a crash lost.
 *
 * Thread-safe, except that the caller serialises store_write.
 */
#ifndef EXCES_STORE_STORE_H
#define EXCES_STORE_STORE_H

#include <stddef.h>

#include "base/extent.h"

#define STORE_BLOCK_SIZE (4 * KIB)

struct store;

/* The extent is these bytes followed by zeros. One of length 0 lies in no segment. */
struct store_ref {
    uint32_t segment;
    uint32_t offset;
    uint32_t length;
    uint32_t checksums[EXTENT_SIZE / STORE_BLOCK_SIZE]; /* little-endian, one a block */
};

struct store *store_new(void);
void store_free(struct store *store);

/*
 * `room` is about the most it will hold, and sets the size of a segment. Of the other calls only
 * store_read may run beside these two.
 */
int store_attach(struct store *store, int cache_dir, uint64_t room);
void store_detach(struct store *store);

uint64_t store_size(struct store *store);
uint64_t store_written(const struct store *store); /* since store_new */
uint64_t store_segment_size(const struct store *store);
size_t store_checksum_bytes(const struct store_ref *ref);

/* Fails with -EDQUOT if the files would outgrow `limit`. The result is not yet counted as live. */
int store_write(struct store *store, const void *data, size_t length, uint64_t limit,
                struct store_ref *ref);

/* Reads part of an extent. -EBADMSG if it is damaged, -ESTALE if its segment is gone. */
int store_read(struct store *store, const struct store_ref *ref, void *buffer, size_t offset,
               size_t length);

/* Adjusts the count of a segment's bytes that are in use. False if there is no such segment. */
bool store_count_live(struct store *store, uint32_t segment, int64_t change);

/* The segment with the most unused bytes, or 0. The one being filled counts if `any`. */
uint32_t store_pick_segment(struct store *store, bool any, uint64_t *unused);
void store_remove_segment(struct store *store, uint32_t segment);
void store_clear(struct store *store);

#endif
