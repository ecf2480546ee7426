#include "engine/core/route.h"

#include "base/stall.h"
#include "engine/core/budget.h"
#include "engine/core/memory.h"
#include "engine/core/pending.h"
#include "engine/core/tape.h"
#include "policy/writeback.h"

/* The journal's use, in percent, at which file data must wait. */
#define DATA_FULL_PERCENT 90

/* More than any record takes for its operations, xattr values and anchors aside. */
#define RECORD_ALLOWANCE (8 * KIB)

#define SPACE_MARGIN MIB
#define FILES_MARGIN 16

bool route_can_journal(const struct spindle *spindle)
{
    return spindle->claimed && !spindle->fallback && journal_failure(spindle->journal) == 0 &&
           journal_has_checkpoint(spindle->journal);
}

void route_want_disk(struct spindle *spindle)
{
    spindle->changes.disk_until = clock_now() + DISK_ROUTE_LINGER;
    if (spindle->changes.route == ROUTE_JOURNAL)
        engine_wake(&spindle->epoch.worker);
}

void route_set(struct spindle *spindle, enum route route)
{
    spindle->changes.route = route;
    pthread_cond_broadcast(&spindle->changes.unblocked);
}

void route_pause(struct spindle *spindle)
{
    spindle->changes.pauses++;
    while (spindle->changes.appending)
        pthread_cond_wait(&spindle->changes.unblocked, &spindle->engine->lock);
}

void route_resume(struct spindle *spindle)
{
    spindle->changes.pauses--;
    pthread_cond_broadcast(&spindle->changes.unblocked);
}

bool route_note_inflow(struct spindle *spindle, uint64_t bytes)
{
    struct inflow *inflow = &spindle->changes.inflow;
    uint64_t threshold =
        writeback_bulk_threshold(spindle->journal_limit, power_get(spindle->disk).asleep);
    bool is_bulk = spindle->changes.route == ROUTE_DISK
                       ? inflow_stays_bulk(inflow, bytes, clock_now())
                       : inflow_begins_bulk(inflow, bytes, threshold, clock_now());

    if (is_bulk)
        route_want_disk(spindle);
    return is_bulk;
}

void route_note_fetch(struct spindle *spindle)
{
    if (steward_rules(spindle->catalog->steward)->writes_to_busy_disk && pending_is_empty(spindle))
        route_want_disk(spindle);
}

bool route_drains_in_burst(struct spindle *spindle)
{
    return writeback_drains_in_burst(steward_rules(spindle->catalog->steward),
                                     journal_percent_full(spindle->journal, 0));
}

static bool fits_on_disk(struct spindle *spindle, const struct intent *intent)
{
    uint64_t volume = intent->nodes[0]->stamp.volume;
    struct statvfs space = disk_space(spindle->disk, volume);
    struct pending_space pending = pending_space(spindle, volume);
    uint64_t bytes = (uint64_t)pending.peak_bytes + intent->disk_bytes;

    if (intent->new_file && space.f_files > 0 &&
        (uint64_t)pending.new_files + FILES_MARGIN > space.f_favail)
        return false;
    /* Small blocks need more for their maps; large ones round each file up further. */
    bytes += bytes / 64 + SPACE_MARGIN;
    if (space.f_frsize > RANGE_BLOCK_SIZE)
        bytes += (uint64_t)pending.new_files * space.f_frsize;
    return intent->disk_bytes == 0 || bytes <= (uint64_t)space.f_bavail * space.f_frsize;
}

/* Returns an error that is certain, and notes in `intent` one that is only possible. */
static int vet(const struct request *request, struct intent *intent)
{
    struct spindle *spindle = request->spindle;

    if (spindle->engine->config.read_only ||
        disk_space(spindle->disk, intent->nodes[0]->stamp.volume).f_flag & ST_RDONLY)
        return -EROFS;
    for (int i = 0; i < ROUTE_NODES_MAX; i++) {
        const struct node *node = intent->nodes[i];

        if (!node)
            continue;
        if (node->attr.flags & ATTR_IMMUTABLE)
            return -EPERM;
        if (node->gone && node->fds[FD_ORPHAN] < 0)
            return -ESTALE;
        if (node->attr.flags & ATTR_APPEND_ONLY)
            intent->doubt = -EPERM;
    }
    /* The kernel checked the caller's rights; an unprivileged daemon's own may be fewer. */
    if (spindle->engine->uid != 0 && request->caller->uid != spindle->engine->uid)
        intent->doubt = -EPERM;
    if (!route_can_journal(spindle))
        intent->doubt = -EIO;
    else if (request->flash_is_full || (!intent->doubt && !fits_on_disk(spindle, intent)))
        intent->doubt = -ENOSPC;
    return 0;
}

static int wait_for_change(struct request *request)
{
    request_give_turn(request);
    stall_announce();
    pthread_cond_wait(&request->spindle->changes.unblocked, &request->engine->lock);
    return RETRY;
}

/* The disk would let a daemon that is root use the blocks that it keeps back from other users. */
static bool takes_reserve(const struct request *request, const struct intent *intent)
{
    struct statvfs space = disk_space(request->spindle->disk, intent->nodes[0]->stamp.volume);

    return request->engine->uid == 0 && request->caller->uid != 0 && !intent->in_place &&
           space.f_bfree > space.f_bavail &&
           intent->disk_bytes > (uint64_t)space.f_bavail * space.f_frsize;
}

static enum cause why_direct(const struct spindle *spindle, const struct intent *intent)
{
    if (!route_can_journal(spindle) || spindle->engine->config.write_through ||
        spindle->engine->wear.is_exhausted || !disk_traits(spindle->disk)->can_buffer)
        return CAUSE_WRITE_THROUGH;
    return intent->doubt ? CAUSE_DOUBT : CAUSE_BULK;
}

static int choose_disk(struct request *request, const struct intent *intent)
{
    for (int i = 0; i < ROUTE_NODES_MAX; i++) {
        const struct node *node = intent->nodes[i];

        /* Its earlier changes were lost with the flash, and this one would build on them. */
        if (node && node->delta && (node->delta->error || !node_is_on_disk(node)))
            return -EIO;
    }
    if (intent->doubt && route_can_journal(request->spindle))
        route_want_disk(request->spindle);
    request->direct = true;
    request->errand.cause = why_direct(request->spindle, intent);
    return request_take_turn(request) ? RETRY : 0;
}

static int ask_for_disk(struct request *request, int doubt)
{
    struct spindle *spindle = request->spindle;

    if (request->doubted && request->failed_switches != spindle->changes.failed_switches)
        return doubt;
    request->doubted = true;
    request->failed_switches = spindle->changes.failed_switches;
    spindle->changes.switch_is_futile = false;
    request_blame(request, CAUSE_DOUBT);
    spindle->changes.disk_waiters++;
    engine_wake(&spindle->epoch.worker);
    wait_for_change(request);
    spindle->changes.disk_waiters--;
    return RETRY;
}

void route_reserve(struct spindle *spindle, uint64_t bytes)
{
    if (spindle->pending.since == NEVER || power_get(spindle->disk).asleep ||
        journal_percent_full(spindle->journal, MIN(bytes, spindle->journal_limit)) < DRAIN_PERCENT)
        return;
    spindle->drain.wanted = true;
    engine_wake(&spindle->epoch.worker);
}

static int choose_journal(struct request *request, const struct intent *intent)
{
    struct spindle *spindle = request->spindle;
    unsigned percent =
        journal_percent_full(spindle->journal, intent->data_bytes + RECORD_ALLOWANCE);
    bool stuck = spindle->drain.error || spindle->drain.refused->len > 0;
    /* The last of the room is for deleting what the disk refuses. */
    bool full = intent->disk_bytes > 0 ? percent >= DATA_FULL_PERCENT || memory_is_spent(spindle)
                                       : percent >= 100 || (!stuck && memory_is_spent(spindle));

    if (full && stuck) {
        if (request->drained)
            return -ENOSPC;
        request_blame(request, CAUSE_JOURNAL_FULL);
        request_await_drain(request);
        return RETRY;
    }
    /* While changes are stuck, draining early would not bring the level down. */
    if ((percent >= DRAIN_PERCENT || memory_is_tight(spindle)) && !stuck &&
        !spindle->epoch.making_room) {
        request_blame(request, CAUSE_JOURNAL_FULL);
        spindle->drain.needs_room = true;
        engine_wake(&spindle->epoch.worker);
    }
    if (full)
        return wait_for_change(request);
    budget_count(request->engine);
    memory_shed_mirrors(spindle);
    request->direct = false;
    request_give_turn(request);
    return 0;
}

static bool touches_frozen(const struct intent *intent)
{
    for (int i = 0; i < ROUTE_NODES_MAX; i++)
        if (intent->nodes[i] && intent->nodes[i]->delta && intent->nodes[i]->delta->is_frozen)
            return true;
    return false;
}

static int choose(struct request *request, struct intent intent)
{
    struct spindle *spindle = request->spindle;
    int rc = vet(request, &intent);

    if (rc < 0)
        return rc;
    /* Nothing else would take up a drain that the disk has cut short. */
    if (spindle->changes.route == ROUTE_DISK && spindle->drain.plan && !spindle->drain.running) {
        if (request->drained)
            return -EIO;
        request_await_drain(request);
        return RETRY;
    }
    if (spindle->changes.pauses > 0 || spindle->changes.appending || touches_frozen(&intent) ||
        spindle->changes.route == ROUTE_SWITCHING ||
        (spindle->changes.route == ROUTE_DISK && spindle->drain.plan))
        return wait_for_change(request);
    if (spindle->changes.route == ROUTE_DISK)
        return takes_reserve(request, &intent) ? -ENOSPC : choose_disk(request, &intent);
    if (intent.doubt)
        return ask_for_disk(request, intent.doubt);
    return choose_journal(request, &intent);
}

int route_choose(struct request *request, struct intent intent)
{
    int rc = choose(request, intent);

    if (rc == 0 && intent.data_bytes == 0)
        tape_note_disk(request->spindle, TRACE_CHANGE);
    return rc;
}
