#include "engine/core/pace.h"

#include "engine/core/route.h"

/* Unsynced bytes at which the syncer sets to work. */
#define SYNC_EARLY_BYTES (2 * MIB)

/* With the disk spinning, a writer waits for the flash once it is this far ahead. */
#define BACKLOG_MAX (8 * MIB)

/* A wait this long means a stick, of 16 MiB/s or less. */
#define SLOW_SYNC (SECOND / 2)

#define DISK_BATCH (8 * MIB)

static void await_flash(struct request *request)
{
    struct spindle *spindle = request->spindle;
    int64_t began = clock_now();

    engine_unlock(request->engine);
    /* Should it fail, the write stands all the same: its data is in RAM. */
    int rc = journal_sync(spindle->journal);
    engine_lock(request->engine);
    if (rc == 0 && clock_now() - began >= SLOW_SYNC && !power_get(spindle->disk).asleep &&
        !spindle->standby.falling_asleep) {
        request_blame(request, CAUSE_BULK);
        route_want_disk(spindle);
    }
}

void pace_journal(struct request *request)
{
    struct engine *engine = request->engine;
    struct spindle *spindle = request->spindle;
    uint64_t backlog = journal_unsynced_bytes(spindle->journal);

    if (backlog >= SYNC_EARLY_BYTES && engine->syncer.due > 0) {
        engine->syncer.due = 0;
        engine_wake(&engine->syncer.worker);
    }
    if (backlog >= BACKLOG_MAX && !power_get(spindle->disk).asleep)
        await_flash(request);
}

void pace_disk(struct request *request, int fd, uint64_t start, uint64_t end)
{
    uint64_t boundary = end / DISK_BATCH * DISK_BATCH;

    if (boundary > start)
        disk_write_behind(&request->errand, fd, boundary - DISK_BATCH, DISK_BATCH);
}
