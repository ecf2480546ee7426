#include "engine/background/epoch.h"

#include "base/log.h"
#include "base/thread.h"
#include "engine/background/fill.h"
#include "engine/background/scan.h"
#include "engine/background/syncer.h"
#include "engine/core/files.h"
#include "engine/core/pending.h"
#include "engine/core/route.h"
#include "engine/drain/compact.h"
#include "engine/drain/drain.h"

/* While the disk is in use anyway, changes wait no longer than this. */
#define AWAKE_DRAIN_AGE (30 * SECOND)

#define CLOSE_FILES_AFTER SECOND
#define RETRY_DELAY       (5 * SECOND)

bool epoch_must_write_through(const struct engine *engine)
{
    return !route_can_journal(engine) || engine->config.write_through ||
           !disk_traits(engine->disk)->can_buffer;
}

static bool has_own_changes(const struct engine *engine)
{
    return engine->pending.since != NEVER || engine->drain.plan;
}

static void drain(struct engine *engine, bool may_compact)
{
    engine->epoch.making_room = true;
    engine->drain.needs_room = false;
    if (!may_compact || !compact_journal(engine))
        drain_run(engine);
    engine->epoch.making_room = false;
    pthread_cond_broadcast(&engine->changes.unblocked);
}

static void switch_to_disk(struct engine *engine)
{
    route_set(engine, ROUTE_SWITCHING);
    route_pause(engine);
    route_resume(engine);
    drain(engine, false);
    /* With the flash gone there is nowhere else to go, whatever was lost with it. */
    if (pending_is_empty(engine) || (!route_can_journal(engine) && !engine->drain.plan)) {
        route_set(engine, ROUTE_DISK);
        route_want_disk(engine);
        return;
    }
    engine->changes.failed_switches++;
    engine->changes.switch_is_futile = true;
    engine->changes.disk_until = 0;
    route_set(engine, ROUTE_JOURNAL);
}

static int sync_disk(struct request *request)
{
    engine_unlock(request->engine);
    int rc = disk_sync(&request->errand);
    engine_lock(request->engine);
    return rc;
}

/* The journal's anchors must describe a disk that is durable. Called with the turn, after a sync.
 */
static bool resume_journal(struct engine *engine)
{
    if (epoch_must_write_through(engine))
        return false;
    engine_unlock(engine);
    int rc = journal_claim_spare(engine->journal);
    engine_lock(engine);
    if (rc == -ENOSPC)
        catalog_shrink(engine->catalog);
    if (rc < 0)
        return false;
    engine->changes.inflow = 0;
    engine->changes.disk_until = 0;
    route_set(engine, ROUTE_JOURNAL);
    return true;
}

static void switch_to_journal(struct request *request)
{
    struct engine *engine = request->engine;
    /* The first sync does the work, while changes go on. */
    int rc = sync_disk(request);

    request_take_turn(request);
    if (rc == 0)
        rc = sync_disk(request);
    if (engine->changes.disk_until <= clock_now() && (rc < 0 || !resume_journal(engine)))
        engine->changes.disk_until = clock_now() + RETRY_DELAY;
    request_give_turn(request);
}

static void answer_sleepers(struct engine *engine, uint64_t asked, int rc)
{
    engine->epoch.sleeps_answered = asked;
    engine->epoch.sleep_error = rc;
    pthread_cond_broadcast(&engine->progress);
}

static void stop_falling_asleep(struct engine *engine)
{
    engine->epoch.falling_asleep = false;
    engine_wake(&engine->scan.worker);
    engine_wake(&engine->fill.worker);
}

static void fall_asleep(struct request *request, int64_t last_demand)
{
    struct engine *engine = request->engine;
    uint64_t asked = engine->epoch.sleeps_asked;

    /* With the turn held from here on, nothing can be left unsynced. */
    request_take_turn(request);
    files_close(request, true);
    scan_take_news(request);
    int rc = sync_disk(request);
    if (rc == 0 && engine->changes.route == ROUTE_DISK)
        resume_journal(engine);
    bool undisturbed = power_get(engine->disk).last_demand == last_demand && !scan_has_work(engine);
    if (rc < 0)
        engine->epoch.retry_at = clock_now() + RETRY_DELAY;
    else if (undisturbed || asked != engine->epoch.sleeps_answered)
        power_standby(engine->disk);
    request_give_turn(request);
    engine->epoch.wound_up = false;
    stop_falling_asleep(engine);
    answer_sleepers(engine, asked, rc);
}

/* Takes the next step towards standby. Returns false if it must wait for another thread. */
static bool end_burst(struct request *request, int64_t last_demand)
{
    struct engine *engine = request->engine;

    if (scan_has_work(engine) && !engine->epoch.falling_asleep)
        return false;
    if (!engine->epoch.wound_up) {
        engine->epoch.wound_up = true;
        if (has_own_changes(engine))
            drain(engine, false);
        engine->fill.wanted = true;
        engine_wake(&engine->fill.worker);
        return true;
    }
    if (engine->fill.worker.busy || (engine->fill.wanted && !engine->epoch.falling_asleep))
        return false;
    engine->epoch.falling_asleep = true;
    if (engine->scan.worker.busy)
        return false;
    fall_asleep(request, last_demand);
    return true;
}

/* Whether `deadline` has come; if not, the thread will wake for it. */
static bool is_due(int64_t deadline, int64_t *next)
{
    if (deadline <= clock_now())
        return true;
    *next = MIN(*next, deadline);
    return false;
}

static bool has_open_files(const struct engine *engine)
{
    for (unsigned slot = 0; slot < OPEN_FILES_MAX; slot++)
        if (engine->open_files[slot] != 0)
            return true;
    return false;
}

/* Does one thing that the spinning disk allows. Returns false if there is none. */
static bool use_burst(struct request *request, struct power_state power, int64_t *next)
{
    struct engine *engine = request->engine;
    int64_t spindown = engine->config.spindown;

    if (engine->epoch.woke) {
        engine->epoch.woke = false;
        scan_queue_unwatched(engine);
        engine->drain.wanted |= !pending_is_empty(engine);
        return true;
    }
    if (engine->epoch.sleeps_asked != engine->epoch.sleeps_answered ||
        (spindown != NEVER &&
         is_due(MAX(power.last_demand + spindown, engine->epoch.retry_at), next)))
        return end_burst(request, power.last_demand);
    engine->epoch.wound_up = false;
    if (engine->epoch.falling_asleep)
        stop_falling_asleep(engine);

    bool in_use = spindown == NEVER || power.last_demand > engine->drain.ended_at;
    if (engine->changes.route == ROUTE_DISK && !epoch_must_write_through(engine) &&
        is_due(engine->changes.disk_until, next)) {
        switch_to_journal(request);
    } else if (engine->pending.since != NEVER &&
               is_due(MAX(engine->pending.since, engine->epoch.looked_at) + AWAKE_DRAIN_AGE,
                      next)) {
        engine->epoch.looked_at = clock_now();
        engine->drain.wanted |= in_use;
    } else if (engine->catalog->spent_fds->len > 0) {
        files_close(request, false);
    } else if (has_open_files(engine) &&
               is_due(MAX(power.last_demand, engine->epoch.closed_at) + CLOSE_FILES_AFTER, next)) {
        engine->epoch.closed_at = clock_now();
        files_close(request, true);
    } else {
        return false;
    }
    return true;
}

/* Does the most urgent thing. Returns false if there is none before `*next`. */
static bool step(struct request *request, int64_t *next)
{
    struct engine *engine = request->engine;
    struct power_state power = power_get(engine->disk);
    bool wants_disk = epoch_must_write_through(engine) || engine->changes.disk_waiters > 0 ||
                      engine->changes.disk_until > clock_now();

    if (engine->changes.route == ROUTE_JOURNAL && wants_disk && !engine->changes.switch_is_futile) {
        switch_to_disk(engine);
    } else if (engine->drain.wanted || engine->drain.needs_room) {
        drain(engine, !engine->drain.wanted && (power.asleep || pending_is_empty(engine)));
    } else if (!power.asleep) {
        return use_burst(request, power, next);
    } else {
        answer_sleepers(engine, engine->epoch.sleeps_asked, 0);
        return false;
    }
    return true;
}

static void *run(void *argument)
{
    struct engine *engine = argument;
    struct request request;

    request_begin(&request, engine, NULL, "the end of a burst");
    while (!engine->stopping) {
        int64_t next = NEVER;

        if (!step(&request, &next))
            clock_wait_until(&engine->epoch.worker.wake, &engine->lock, next);
    }
    request_end(&request, 0);
    return NULL;
}

static void on_wake(void *argument)
{
    struct engine *engine = argument;

    engine_lock(engine);
    engine->epoch.woke = true;
    engine_wake(&engine->epoch.worker);
    engine_wake(&engine->scan.worker);
    engine_unlock(engine);
}

static void on_news(void *argument)
{
    struct engine *engine = argument;

    engine_lock(engine);
    if (!engine->scan.has_news)
        engine_wake(&engine->scan.worker);
    engine->scan.has_news = true;
    engine_unlock(engine);
}

void epoch_start(struct engine *engine)
{
    engine->started = true;
    power_listen(engine->disk, on_wake, engine);
    watcher_start(engine->watcher, on_news, engine);
    thread_start(&engine->syncer.worker.thread, "syncer", syncer_run, engine);
    thread_start(&engine->scan.worker.thread, "scan", scan_run, engine);
    thread_start(&engine->fill.worker.thread, "reconfigurator", fill_run, engine);
    thread_start(&engine->epoch.worker.thread, "epoch", run, engine);
}

void epoch_stop(struct engine *engine)
{
    struct worker *workers[] = {&engine->epoch.worker, &engine->fill.worker, &engine->scan.worker,
                                &engine->syncer.worker};

    engine_lock(engine);
    engine->stopping = true;
    engine->listener = (struct engine_listener){0};
    for (size_t i = 0; i < G_N_ELEMENTS(workers); i++)
        engine_wake(workers[i]);
    pthread_cond_broadcast(&engine->progress);
    engine_unlock(engine);
    for (size_t i = 0; engine->started && i < G_N_ELEMENTS(workers); i++)
        pthread_join(workers[i]->thread, NULL);
}
