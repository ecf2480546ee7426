#include "engine/background/standby.h"

#include "base/log.h"
#include "engine/background/ahead.h"
#include "engine/background/history_file.h"
#include "engine/background/scan.h"
#include "engine/background/shares.h"
#include "engine/background/switch.h"
#include "engine/core/files.h"
#include "engine/core/route.h"
#include "engine/core/tape.h"

/* All disks are looked at on the same tick, so that an idle mount wakes the CPU only this often. */
#define WATCH_INTERVAL (5100 * MILLISECOND)

#define RETRY_AFTER_SYNC (5 * SECOND)
#define RETRY_AFTER_STOP (3600 * SECOND)

static void teach_policy(struct spindle *spindle, struct power_state power)
{
    struct power_state *seen = &spindle->standby.power;

    if (power.idle_periods != seen->idle_periods)
        spindown_note_idle(spindle->standby.policy, power.last_idle);
    for (; seen->spin_ups < power.spin_ups; seen->spin_ups++)
        spindown_note_spin_up(spindle->standby.policy, clock_now());
    seen->idle_periods = power.idle_periods;
}

/* Returns whether the kernel's counters have moved while nothing passed the gate. Without the lock.
 */
static bool sample_traffic(struct spindle *spindle)
{
    struct drives_traffic traffic = drives_traffic(spindle->drives);
    uint64_t calls = power_get(spindle->disk).calls;
    bool moved = calls == spindle->standby.power.calls &&
                 (traffic.sectors_read != spindle->standby.traffic.sectors_read ||
                  traffic.sectors_written != spindle->standby.traffic.sectors_written);

    spindle->standby.traffic = traffic;
    spindle->standby.power.calls = calls;
    return moved;
}

static void look_outside(struct spindle *spindle, bool counters_tell)
{
    int64_t time_suspended = clock_time_suspended();
    /* The kernel starts the disks when the machine resumes. */
    bool resumed = time_suspended - spindle->standby.time_suspended > SECOND &&
                   drives_control(spindle->drives) != DRIVES_NONE;
    uint64_t written = spindle->standby.traffic.sectors_written;
    bool used = sample_traffic(spindle) && counters_tell;

    spindle->standby.time_suspended = time_suspended;
    if (!used && !resumed)
        return;
    /* The drive's own cache, or a query, can move the counters of a disk that stands still. */
    if (power_get(spindle->disk).asleep && drives_query(spindle->drives) == DRIVES_STOPPED)
        return;
    engine_lock(spindle->engine);
    tape_note_disk(spindle, TRACE_USE);
    engine_unlock(spindle->engine);
    if (!used)
        power_note_use(spindle->disk, CAUSE_RESUME, "a resume");
    else if (spindle->standby.traffic.sectors_written != written)
        power_note_use(spindle->disk, CAUSE_OUTSIDE, "a write from outside the mount");
    else
        power_note_use(spindle->disk, CAUSE_OUTSIDE, "a read from outside the mount");
    spindle->standby.power.calls = power_get(spindle->disk).calls;
}

int64_t standby_watch(struct spindle *spindle)
{
    int64_t tick = clock_now() / WATCH_INTERVAL * WATCH_INTERVAL;
    bool counters_tell = !spindle->holds_cache;

    if (tick != spindle->standby.watched_at) {
        spindle->standby.watched_at = tick;
        /* Not engine_unlock: an idle mount has nothing to commit. */
        pthread_mutex_unlock(&spindle->engine->lock);
        look_outside(spindle, counters_tell);
        engine_lock(spindle->engine);
        if (spindle->engine->on_tick)
            spindle->engine->on_tick(spindle->engine);
    }
    teach_policy(spindle, power_get(spindle->disk));
    return tick + WATCH_INTERVAL;
}

static bool is_asked(const struct spindle *spindle)
{
    return spindle->standby.asked != spindle->standby.answered;
}

int64_t standby_deadline(const struct spindle *spindle, struct power_state power)
{
    int64_t deadline =
        lookout_deadline(&spindle->ahead.lookout, spindle->standby.policy, power.last_demand);

    return is_asked(spindle) ? 0 : MAX(deadline, spindle->standby.retry_at);
}

static void answer(struct spindle *spindle, uint64_t asked, int rc)
{
    spindle->standby.answered = asked;
    spindle->standby.answer_code = rc;
    pthread_cond_broadcast(&spindle->engine->progress);
}

void standby_call_off(struct spindle *spindle, struct power_state power)
{
    spindle->standby.awaited_fill = 0;
    if (spindle->standby.falling_asleep)
        engine_wake(&spindle->scan.worker);
    spindle->standby.falling_asleep = false;
    if (power.asleep && is_asked(spindle))
        answer(spindle, spindle->standby.asked, 0);
}

static void note_stopped(struct spindle *spindle)
{
    int64_t last_demand = power_get(spindle->disk).last_demand;

    power_standby(spindle->disk);
    ahead_note_stop(spindle,
                    !is_asked(spindle) &&
                        clock_now() < spindown_deadline(spindle->standby.policy, last_demand));
}

/* Without the lock. */
static int stop_drives(struct spindle *spindle, struct error *error)
{
    uint64_t calls = power_get(spindle->disk).calls;
    int rc = drives_stop(spindle->drives, error);

    if (rc == 0 && drives_control(spindle->drives) == DRIVES_COMMANDED &&
        drives_query(spindle->drives) == DRIVES_SPINNING && power_get(spindle->disk).calls == calls)
        rc = error_set(error, -EOPNOTSUPP,
                       "%s accepts the standby command and goes on spinning; try stop_command=, or "
                       "power_query=no if asking is what wakes it",
                       drives_name(spindle->drives));
    sample_traffic(spindle);
    return rc;
}

static int stop(struct request *request, struct error *error)
{
    struct spindle *spindle = request->spindle;

    engine_unlock(request->engine);
    int rc = stop_drives(spindle, error);
    engine_lock(request->engine);
    if (rc == 0)
        note_stopped(spindle);
    else if (!spindle->standby.is_ignored)
        log_warning("%s", error->text);
    spindle->standby.is_ignored = rc < 0;
    spindle->standby.retry_at = rc < 0 ? clock_now() + RETRY_AFTER_STOP : 0;
    return rc;
}

static void fall_asleep(struct request *request, int64_t last_demand)
{
    struct spindle *spindle = request->spindle;
    uint64_t asked = spindle->standby.asked;
    struct error error = {""};

    history_file_save(request->engine);
    /* With the turn held from here on, nothing can be left unsynced. */
    request_take_turn(request);
    files_close(request, true);
    scan_take_news(request);
    int rc = switch_sync_disk(request);
    if (spindle->changes.route == ROUTE_DISK && (rc < 0 || !switch_resume_journal(spindle))) {
        route_want_disk(spindle);
        pthread_cond_broadcast(&spindle->changes.unblocked);
    }
    bool undisturbed =
        power_get(spindle->disk).last_demand == last_demand && !scan_has_work(spindle);
    if (rc < 0) {
        error_set(&error, rc, "cannot sync the disk, so it is left running: %s", strerror(-rc));
        spindle->standby.retry_at = clock_now() + RETRY_AFTER_SYNC;
    } else if (undisturbed || asked != spindle->standby.answered) {
        rc = stop(request, &error);
    }
    request_give_turn(request);
    standby_call_off(spindle, (struct power_state){0});
    spindle->standby.answer = error;
    answer(spindle, asked, rc);
}

/* The drive's own timer may have come first; the burst's last work would only start it again. */
static bool has_stopped_by_itself(struct request *request, struct power_state before)
{
    struct spindle *spindle = request->spindle;

    if (drives_control(spindle->drives) != DRIVES_COMMANDED ||
        spindle->changes.route != ROUTE_JOURNAL)
        return false;
    engine_unlock(request->engine);
    bool stopped = drives_query(spindle->drives) == DRIVES_STOPPED;
    sample_traffic(spindle);
    engine_lock(request->engine);
    if (!stopped || spindle->scan.worker.busy || spindle->is_filling ||
        power_get(spindle->disk).calls != before.calls)
        return false;
    note_stopped(spindle);
    return true;
}

bool standby_step(struct request *request, struct power_state power)
{
    struct spindle *spindle = request->spindle;
    struct engine *engine = request->engine;

    /* The directory that the scan is listing may lead to any number of others. */
    if ((scan_has_work(spindle) || spindle->scan.worker.busy) && !spindle->standby.falling_asleep)
        return false;
    if (spindle->standby.awaited_fill == 0) {
        if (has_stopped_by_itself(request, power))
            return true;
        if ((spindle->pending.since != NEVER &&
             (is_asked(spindle) || route_drains_in_burst(spindle))) ||
            spindle->drain.plan)
            switch_drain(spindle, false);
        steward_note_rest(spindle->catalog->steward, spindle->in_catalog->tag, clock_now());
        shares_follow_policy(engine);
        spindle->standby.awaited_fill = engine->fill.begun + 1;
        ahead_begin_burst(spindle);
        engine->fill.wanted = true;
        engine_wake(&engine->fill.worker);
        return true;
    }
    if (engine->fill.ended < spindle->standby.awaited_fill)
        return false;
    spindle->standby.falling_asleep = true;
    if (spindle->scan.worker.busy || spindle->is_filling)
        return false;
    fall_asleep(request, power.last_demand);
    return true;
}
