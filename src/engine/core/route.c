#include "engine/core/route.h"

#include "engine/core/pending.h"

/* The journal's use, in percent, at which a drain starts and at which file data must wait. */
#define DRAIN_PERCENT     75
#define DATA_FULL_PERCENT 90

/* The same for the things that pending changes keep in memory. */
#define DRAIN_WEIGHT 250000
#define FULL_WEIGHT  400000

/* More than any record takes for its operations, xattr values and anchors aside. */
#define RECORD_ALLOWANCE (8 * KIB)

/* Writing is light, however long it lasts, while it is slower than this many bytes a second. */
#define LIGHT_RATE (2 * MIB)

/* How far it must outrun that to be bulk. Waking the disk takes a better reason than using it. */
#define BULK_WHEN_AWAKE  (64 * MIB)
#define BULK_WHEN_ASLEEP (512 * MIB)
#define STILL_BULK       (4 * MIB)

#define DISK_ROUTE_LINGER (2 * SECOND)
#define SPACE_MARGIN      MIB
#define FILES_MARGIN      16

bool route_can_journal(const struct engine *engine)
{
    return engine->journal && journal_failure(engine->journal) == 0 && engine->claimed;
}

void route_want_disk(struct engine *engine)
{
    engine->changes.disk_until = clock_now() + DISK_ROUTE_LINGER;
    if (engine->changes.route == ROUTE_JOURNAL)
        engine_wake(&engine->epoch.worker);
}

void route_set(struct engine *engine, enum route route)
{
    engine->changes.route = route;
    pthread_cond_broadcast(&engine->changes.unblocked);
}

void route_pause(struct engine *engine)
{
    engine->changes.pauses++;
    while (engine->changes.appending)
        pthread_cond_wait(&engine->changes.unblocked, &engine->lock);
}

void route_resume(struct engine *engine)
{
    engine->changes.pauses--;
    pthread_cond_broadcast(&engine->changes.unblocked);
}

bool route_note_inflow(struct engine *engine, uint64_t bytes)
{
    int64_t now = clock_now();
    uint64_t leaked = (uint64_t)(now - engine->changes.inflow_time) / 1000 * LIGHT_RATE / 1000000;
    uint64_t level = engine->changes.inflow - MIN(engine->changes.inflow, leaked) + bytes;
    uint64_t threshold = STILL_BULK;

    if (engine->changes.route == ROUTE_DISK)
        level = MIN(level, 2 * STILL_BULK);
    else
        threshold = MIN(power_get(engine->disk).asleep ? BULK_WHEN_ASLEEP : BULK_WHEN_AWAKE,
                        engine->journal_limit / 100 * DRAIN_PERCENT);
    engine->changes.inflow = level;
    engine->changes.inflow_time = now;
    if (level > threshold)
        route_want_disk(engine);
    return level > threshold;
}

static bool fits_on_disk(struct engine *engine, const struct intent *intent)
{
    uint64_t volume = intent->nodes[0]->stamp.volume;
    struct statvfs space = disk_space(engine->disk, volume);
    struct pending_space pending = pending_space(engine, volume);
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
    struct engine *engine = request->engine;

    if (engine->config.read_only ||
        disk_space(engine->disk, intent->nodes[0]->stamp.volume).f_flag & ST_RDONLY)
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
    if (engine->uid != 0 && request->caller->uid != engine->uid)
        intent->doubt = -EPERM;
    if (!route_can_journal(engine))
        intent->doubt = -EIO;
    else if (request->flash_is_full || (!intent->doubt && !fits_on_disk(engine, intent)))
        intent->doubt = -ENOSPC;
    return 0;
}

static int wait_for_change(struct request *request)
{
    request_give_turn(request);
    pthread_cond_wait(&request->engine->changes.unblocked, &request->engine->lock);
    return RETRY;
}

/* The disk would let a daemon that is root use the blocks that it keeps back from other users. */
static bool takes_reserve(const struct request *request, const struct intent *intent)
{
    struct statvfs space = disk_space(request->engine->disk, intent->nodes[0]->stamp.volume);

    return request->engine->uid == 0 && request->caller->uid != 0 && !intent->in_place &&
           space.f_bfree > space.f_bavail &&
           intent->disk_bytes > (uint64_t)space.f_bavail * space.f_frsize;
}

static int choose_disk(struct request *request, const struct intent *intent)
{
    for (int i = 0; i < ROUTE_NODES_MAX; i++) {
        const struct node *node = intent->nodes[i];

        /* Its earlier changes were lost with the flash, and this one would build on them. */
        if (node && node->delta && (node->delta->error || !node_is_on_disk(node)))
            return -EIO;
    }
    if (intent->doubt && route_can_journal(request->engine))
        route_want_disk(request->engine);
    request->direct = true;
    return request_take_turn(request) ? RETRY : 0;
}

static int ask_for_disk(struct request *request, int doubt)
{
    struct engine *engine = request->engine;

    if (request->doubted && request->failed_switches != engine->changes.failed_switches)
        return doubt;
    request->doubted = true;
    request->failed_switches = engine->changes.failed_switches;
    engine->changes.switch_is_futile = false;
    engine->changes.disk_waiters++;
    engine_wake(&engine->epoch.worker);
    wait_for_change(request);
    engine->changes.disk_waiters--;
    return RETRY;
}

bool route_has_too_many_changes(const struct engine *engine)
{
    return engine->pending.weight >= DRAIN_WEIGHT;
}

static int choose_journal(struct request *request, const struct intent *intent)
{
    struct engine *engine = request->engine;
    unsigned percent = journal_percent_full(engine->journal, intent->data_bytes + RECORD_ALLOWANCE);
    bool stuck = engine->drain.error || engine->drain.refused->len > 0;
    /* The last of the room is for deleting what the disk refuses. */
    bool full = intent->disk_bytes > 0
                    ? percent >= DATA_FULL_PERCENT || engine->pending.weight >= FULL_WEIGHT
                    : percent >= 100;

    if (full && stuck) {
        if (request->drained)
            return -ENOSPC;
        request_await_drain(request);
        return RETRY;
    }
    /* While changes are stuck, draining early would not bring the level down. */
    if ((percent >= DRAIN_PERCENT || route_has_too_many_changes(engine)) && !stuck &&
        !engine->epoch.making_room) {
        engine->drain.needs_room = true;
        engine_wake(&engine->epoch.worker);
    }
    if (full)
        return wait_for_change(request);
    request->direct = false;
    request_give_turn(request);
    return 0;
}

int route_choose(struct request *request, struct intent intent)
{
    struct engine *engine = request->engine;
    int rc = vet(request, &intent);

    if (rc < 0)
        return rc;
    if (engine->changes.pauses > 0 || engine->changes.appending ||
        engine->changes.route == ROUTE_SWITCHING ||
        (engine->changes.route == ROUTE_DISK && engine->drain.plan))
        return wait_for_change(request);
    if (engine->changes.route == ROUTE_DISK)
        return takes_reserve(request, &intent) ? -ENOSPC : choose_disk(request, &intent);
    if (intent.doubt)
        return ask_for_disk(request, intent.doubt);
    return choose_journal(request, &intent);
}
