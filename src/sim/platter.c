#include "sim/platter.h"

static void note_idle(struct platter *platter, int64_t now)
{
    int64_t gap = MAX(now - platter->free_at, 0);

    platter->idle += gap;
    if (gap < profile_break_even(platter->profile))
        platter->unusable_idle += gap;
}

void platter_start(struct platter *platter, int64_t now)
{
    if (platter->spins)
        return;
    note_idle(platter, now);
    platter->spins = true;
    platter->ready_at = MAX(now, platter->ready_at) + platter->profile->spin_up_time;
    platter->free_at = platter->ready_at;
    platter->usage.spin_ups++;
}

void platter_stop(struct platter *platter, int64_t now)
{
    platter->spins = false;
    platter->usage.spinning += now - platter->ready_at;
    platter->usage.stops++;
    platter->ready_at = now + platter->profile->spin_down_time;
}

int64_t platter_seek(struct platter *platter, uint64_t file, uint64_t offset, uint64_t length)
{
    bool seeks = file != platter->head_file || offset != platter->head_offset;

    platter->head_file = file;
    platter->head_offset = offset + length;
    return profile_service_time(platter->profile, length, seeks);
}

int64_t platter_work(struct platter *platter, int64_t duration, bool is_urgent, int64_t now)
{
    note_idle(platter, now);
    platter->free_at = MAX(platter->free_at, now) + duration;
    platter->usage.busy += duration;
    return is_urgent ? MAX(now, platter->ready_at) + duration : platter->free_at;
}

void platter_account(struct platter *platter, struct sim_result *result)
{
    const struct profile *profile = platter->profile;
    struct disk_usage usage = platter->usage;

    note_idle(platter, result->elapsed);
    usage.elapsed = result->elapsed;
    /* Work that is queued is paid for, even if it ends later. */
    if (platter->spins)
        usage.spinning += MAX(result->elapsed, platter->free_at) - platter->ready_at;
    int64_t not_asleep = usage.spinning + (int64_t)usage.spin_ups * profile->spin_up_time +
                         (int64_t)usage.stops * profile->spin_down_time;

    result->disk_joules += energy_of_disk(profile, usage);
    result->spin_ups += usage.spin_ups;
    result->asleep += MAX(result->elapsed - not_asleep, 0);
    result->idle += platter->idle;
    result->unusable_idle += platter->unusable_idle;
}
