#include "engine/background/switch.h"

#include "engine/background/scan.h"
#include "engine/core/pending.h"
#include "engine/core/route.h"
#include "engine/drain/compact.h"
#include "engine/drain/drain.h"

#define RETRY_DELAY (5 * SECOND)

bool switch_must_write_through(const struct spindle *spindle)
{
    const struct engine *engine = spindle->engine;

    return !route_can_journal(spindle) || engine->config.write_through || engine->flash.leaving ||
           engine->wear.is_exhausted || !disk_traits(spindle->disk)->can_buffer;
}

void switch_drain(struct spindle *spindle, bool may_compact)
{
    spindle->epoch.making_room = true;
    spindle->drain.needs_room = false;
    if (!may_compact || !compact_journal(spindle)) {
        if (may_compact && !pending_is_empty(spindle))
            steward_note_overflow(spindle->catalog->steward, spindle->in_catalog->tag);
        scan_follow_moves(spindle);
        drain_run(spindle);
    }
    spindle->epoch.making_room = false;
    pthread_cond_broadcast(&spindle->changes.unblocked);
}

void switch_to_disk(struct spindle *spindle)
{
    route_set(spindle, ROUTE_SWITCHING);
    route_pause(spindle);
    route_resume(spindle);
    switch_drain(spindle, false);
    /* With the flash gone there is nowhere else to go, whatever has gone with it. */
    if (pending_is_empty(spindle) || (!route_can_journal(spindle) && !spindle->drain.plan)) {
        route_set(spindle, ROUTE_DISK);
        route_want_disk(spindle);
        return;
    }
    spindle->changes.failed_switches++;
    spindle->changes.switch_is_futile = true;
    spindle->changes.disk_until = 0;
    route_set(spindle, ROUTE_JOURNAL);
}

int switch_sync_disk(struct request *request)
{
    engine_unlock(request->engine);
    int rc = disk_sync(&request->errand);
    engine_lock(request->engine);
    return rc;
}

bool switch_resume_journal(struct spindle *spindle)
{
    if (switch_must_write_through(spindle))
        return false;
    engine_unlock(spindle->engine);
    int rc = journal_claim_spare(spindle->journal);
    engine_lock(spindle->engine);
    if (rc == -ENOSPC)
        catalog_shrink(spindle->catalog);
    if (rc < 0 || switch_must_write_through(spindle))
        return false;
    spindle->changes.inflow.level = 0;
    spindle->changes.disk_until = 0;
    route_set(spindle, ROUTE_JOURNAL);
    return true;
}

/* A disk is synced before it is stopped, and any change wakes it. */
static int sync_if_awake(struct request *request)
{
    return power_get(request->spindle->disk).asleep ? 0 : switch_sync_disk(request);
}

/* The journal's anchors must describe a disk that is durable. */
void switch_to_journal(struct request *request)
{
    struct spindle *spindle = request->spindle;
    /* The first sync does the work, while changes go on. */
    int rc = sync_if_awake(request);

    request_take_turn(request);
    if (rc == 0)
        rc = sync_if_awake(request);
    if (spindle->changes.disk_until <= clock_now() && (rc < 0 || !switch_resume_journal(spindle)))
        spindle->changes.disk_until = clock_now() + RETRY_DELAY;
    request_give_turn(request);
    pthread_cond_broadcast(&spindle->changes.unblocked);
}
