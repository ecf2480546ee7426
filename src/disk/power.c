#include "disk/power.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/stall.h"
#include "disk/gate.h"

void power_listen(struct disk *disk, void (*on_wake)(void *context), void *context)
{
    disk->on_wake = on_wake;
    disk->wake_context = context;
}

void power_observe(struct disk *disk, struct power_observer observer)
{
    disk->observer = observer;
}

struct power_state power_get(struct disk *disk)
{
    pthread_mutex_lock(&disk->lock);
    struct power_state state = disk->power;
    if (disk->demands_running > 0)
        state.last_demand = clock_now();
    pthread_mutex_unlock(&disk->lock);
    return state;
}

void power_standby(struct disk *disk)
{
    pthread_mutex_lock(&disk->lock);
    disk->power.asleep = true;
    disk->power.since = clock_now();
    pthread_mutex_unlock(&disk->lock);
    if (disk->observer.stopped)
        disk->observer.stopped(disk->observer.context);
}

/* Returns the length of the idle period that ends now, or 0. */
static int64_t note_idle(struct power_state *power)
{
    int64_t idle = clock_now() - power->last_demand;

    if (idle < SECOND)
        return 0;
    power->idle_periods++;
    power->last_idle = idle;
    return idle;
}

void gate_enter(const struct errand *errand, const char *path)
{
    struct disk *disk = errand->disk;

    stall_announce();
    pthread_mutex_lock(&disk->lock);
    bool wakes = disk->power.asleep;
    disk->power.calls++;
    int64_t idle = !errand->background && disk->demands_running == 0 ? note_idle(&disk->power) : 0;
    /* A drain that wakes the disk ends its rest as well, though no demand does. */
    if (wakes && errand->background)
        idle = clock_now() - disk->power.last_demand;
    if (wakes) {
        disk->power.asleep = false;
        disk->power.since = clock_now();
        disk->power.last_demand = disk->power.since;
        disk->power.spin_ups++;
    }
    if (!errand->background)
        disk->demands_running++;
    pthread_mutex_unlock(&disk->lock);

    if (idle >= SECOND && disk->observer.idled)
        disk->observer.idled(disk->observer.context, idle);
    if (!wakes)
        return;
    if (disk->observer.woke)
        disk->observer.woke(disk->observer.context, errand, path);
    /* Logging is safe now: wherever the log lives, the disk is waking anyway. */
    char process[32] = "";
    if (errand->pid != 0)
        g_snprintf(process, sizeof process, " by process %d", errand->pid);
    log_notice("%s wakes for %s%s%s%s", disk->traits.device_name, errand->operation,
               path ? " of /" : "", path ? path : "", process);
    if (disk->on_wake)
        disk->on_wake(disk->wake_context);
}

int gate_leave(const struct errand *errand, int result)
{
    struct disk *disk = errand->disk;

    pthread_mutex_lock(&disk->lock);
    disk->power.calls++;
    if (!errand->background) {
        disk->demands_running--;
        disk->power.last_demand = clock_now();
    }
    pthread_mutex_unlock(&disk->lock);
    return result;
}

void power_note_use(struct disk *disk, enum cause cause, const char *operation)
{
    const struct errand errand = {.disk = disk, .operation = operation, .cause = cause};

    gate_enter(&errand, NULL);
    gate_leave(&errand, 0);
}
