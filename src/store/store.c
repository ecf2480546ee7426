#include "store/store.h"

#include <errno.h>

#include "base/checksum.h"
#include "base/io.h"
#include "base/segments.h"

#define SEGMENTS_WANTED  256
#define SEGMENT_SIZE_MIN (256 * KIB)
#define SEGMENT_SIZE_MAX GIB

struct store {
    struct segments *segments;
    uint64_t segment_size;
};

struct store *store_new(void)
{
    struct store *store = g_new0(struct store, 1);

    store->segments = segments_new();
    return store;
}

void store_free(struct store *store)
{
    segments_free(store->segments);
    g_free(store);
}

int store_attach(struct store *store, int cache_dir, uint64_t room)
{
    uint64_t size = room / SEGMENTS_WANTED / EXTENT_SIZE * EXTENT_SIZE;

    store->segment_size = CLAMP(size, SEGMENT_SIZE_MIN, SEGMENT_SIZE_MAX);
    return segments_attach(store->segments, cache_dir, "store");
}

void store_detach(struct store *store)
{
    segments_detach(store->segments);
}

uint64_t store_size(struct store *store)
{
    return segments_size(store->segments);
}

uint64_t store_written(const struct store *store)
{
    return segments_written(store->segments);
}

uint64_t store_segment_size(const struct store *store)
{
    return store->segment_size;
}

size_t store_checksum_bytes(const struct store_ref *ref)
{
    return (ref->length + STORE_BLOCK_SIZE - 1) / STORE_BLOCK_SIZE * sizeof ref->checksums[0];
}

static uint32_t sum_block(const uint8_t *block, size_t bytes_left)
{
    return GUINT32_TO_LE((uint32_t)checksum(block, MIN(bytes_left, STORE_BLOCK_SIZE), 0));
}

int store_write(struct store *store, const void *data, size_t length, uint64_t limit,
                struct store_ref *ref)
{
    *ref = (struct store_ref){.length = (uint32_t)length};
    if (length == 0)
        return 0;
    if (store_size(store) + length > limit)
        return -EDQUOT;

    struct segment *head = segments_last(store->segments);
    if (!head || head->size + length > store->segment_size) {
        segment_release(head);
        int rc = segments_create(store->segments, &head);
        if (rc < 0)
            return rc;
    }
    ref->segment = head->number;
    ref->offset = (uint32_t)head->size;
    for (size_t at = 0; at < length; at += STORE_BLOCK_SIZE)
        ref->checksums[at / STORE_BLOCK_SIZE] = sum_block((const uint8_t *)data + at, length - at);
    segments_resize(store->segments, head, ref->offset + length);
    int rc = io_write_at(head->fd, data, length, ref->offset);
    segment_release(head);
    return rc;
}

/* Reads bytes [start, end) of the extent; both are block boundaries or its length. */
static int read_blocks(struct store *store, const struct store_ref *ref, uint8_t *buffer,
                       size_t start, size_t end)
{
    struct segment *segment = segments_get(store->segments, ref->segment);

    if (!segment)
        return -ESTALE;
    ssize_t got = io_read_cached_at(segment->fd, buffer, end - start, ref->offset + start);
    segment_release(segment);
    if (got != (ssize_t)(end - start))
        return got < 0 ? (int)got : -EBADMSG;
    for (size_t at = start; at < end; at += STORE_BLOCK_SIZE)
        if (sum_block(buffer + (at - start), end - at) != ref->checksums[at / STORE_BLOCK_SIZE])
            return -EBADMSG;
    return 0;
}

int store_read(struct store *store, const struct store_ref *ref, void *buffer, size_t offset,
               size_t length)
{
    size_t stored = offset < ref->length ? MIN(length, ref->length - offset) : 0;

    memset((uint8_t *)buffer + stored, 0, length - stored);
    if (stored == 0)
        return 0;
    size_t start = offset / STORE_BLOCK_SIZE * STORE_BLOCK_SIZE;
    size_t end = MIN(round_up(offset + stored, STORE_BLOCK_SIZE), ref->length);
    if (start == offset && end == offset + stored)
        return read_blocks(store, ref, buffer, start, end);

    g_autofree uint8_t *blocks = g_malloc(end - start);
    int rc = read_blocks(store, ref, blocks, start, end);
    if (rc == 0)
        memcpy(buffer, blocks + (offset - start), stored);
    return rc;
}

bool store_count_live(struct store *store, uint32_t segment, int64_t change)
{
    struct segment *found = segments_get(store->segments, segment);

    if (!found)
        return segment == 0;
    found->live += change;
    segment_release(found);
    return true;
}

uint32_t store_pick_segment(struct store *store, bool any, uint64_t *unused)
{
    g_autoptr(GPtrArray) all = segments_all(store->segments);
    uint32_t best = 0;

    *unused = 0;
    for (unsigned i = 0; i + (any ? 0 : 1) < all->len; i++) {
        const struct segment *segment = all->pdata[i];
        int64_t spare = MAX((int64_t)segment->size - segment->live, 0);

        if (best == 0 || (uint64_t)spare > *unused) {
            best = segment->number;
            *unused = (uint64_t)spare;
        }
    }
    return best;
}

void store_remove_segment(struct store *store, uint32_t segment)
{
    segments_remove(store->segments, segment);
}

void store_clear(struct store *store)
{
    struct segment *last;

    while ((last = segments_last(store->segments))) {
        uint32_t number = last->number;

        segment_release(last);
        segments_remove(store->segments, number);
    }
}
