#include <unistd.h>

#include "engine/advice/hooks.h"
#include "engine/background/ahead.h"
#include "engine/core/contents.h"
#include "engine/core/files.h"
#include "engine/core/tape.h"
#include "engine/fs/common.h"

static int try_read(struct request *request, uint64_t id, void *buffer, size_t length,
                    uint64_t offset)
{
    struct node *node;
    int rc = file_find(request, id, &node);

    if (rc < 0 || offset >= node->attr.size)
        return rc;
    uint64_t size = node->attr.size;
    length = MIN(length, size - offset);
    contents_note_access(request->spindle, node, offset, length, false);
    rc = contents_read(request, node, buffer, length, offset);
    /* It may turn out to have been cut short behind the mount. */
    if (rc == 0 && node->attr.size < MIN(size, offset + length))
        return RETRY;
    if (rc < 0)
        return rc;
    tape_note_access(request->spindle, node, TRACE_READ, offset, length);
    ahead_note_read(request->spindle, node, offset, length);
    return (int)length;
}

int fs_read(struct engine *engine, const struct caller *caller, uint64_t id, void *buffer,
            size_t length, uint64_t offset)
{
    struct request request;
    int rc;

    request_begin(&request, engine, id, caller, "a read");
    request.errand.cause = CAUSE_MISS;
    advice_note_access(&request, id, ACCESS_READ, offset, length);
    do
        rc = try_read(&request, id, buffer, length, offset);
    while (request_again(&request, rc));
    if (request.missed)
        engine->misses++;
    else
        engine->hits++;
    return request_end(&request, rc);
}

/*
 * Seeks within [offset, end), where the disk's bytes show. Returns `end` if there is no match.
 * Calling everything data is always correct, so the disk is asked only while it spins.
 */
static uint64_t seek_clean(struct request *request, struct node *node, int whence, uint64_t offset,
                           uint64_t end)
{
    struct spindle *spindle = request->spindle;
    uint64_t all_data = whence == SEEK_DATA ? offset : end;
    bool is_sparse = node->attr.blocks * S_BLKSIZE < node->stamp.size;

    if (!is_sparse || power_get(spindle->disk).asleep || spindle->standby.falling_asleep)
        return all_data;
    int fd = files_get(request, node, FD_READ);
    request_give_turn(request);
    if (fd < 0)
        return all_data;
    engine_unlock(spindle->engine);
    int64_t found = disk_seek(&request->errand, fd, offset, whence);
    engine_lock(spindle->engine);
    files_put(node);
    if (found < 0)
        return found == -ENXIO && whence == SEEK_DATA ? end : all_data;
    return MIN((uint64_t)found, end);
}

static int seek(struct request *request, struct node *node, int whence, uint64_t *offset)
{
    uint64_t size = node->attr.size;

    if (*offset >= size)
        return -ENXIO;
    for (uint64_t at = *offset; at < size;) {
        const struct range *range = node->delta ? ranges_next(&node->delta->data, at) : NULL;
        uint64_t end = range ? MIN(range->start, size) : size;
        bool is_data = false;

        if (range && range->start <= at) {
            end = range->end;
            is_data = range_has_data(range);
        } else if (at < node_floor(node)) {
            end = MIN(end, node_floor(node));
            at = seek_clean(request, node, whence, at, end);
            is_data = (at < end) == (whence == SEEK_DATA);
        }
        if (is_data == (whence == SEEK_DATA)) {
            *offset = at;
            return 0;
        }
        at = end;
    }
    *offset = size;
    return whence == SEEK_DATA ? -ENXIO : 0;
}

int fs_seek(struct engine *engine, const struct caller *caller, uint64_t id, int whence,
            uint64_t *offset)
{
    struct request request;
    struct node *node;

    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    request_begin(&request, engine, id, caller, "a search for holes");
    int rc = file_find(&request, id, &node);
    return request_end(&request, rc < 0 ? rc : seek(&request, node, whence, offset));
}
