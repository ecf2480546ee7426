#include "policy/energy.h"

#include <glib.h>

#include "base/clock.h"

const struct flash_profile usb_flash = {
    .active_watts = 0.37,
    .standby_watts = 0.0006,
    .read_rate = 12e6,
    .write_rate = 8e6,
};

static double joules(double watts, int64_t time)
{
    return watts * (double)time / SECOND;
}

static double transition(const struct profile *profile, double total, int64_t time)
{
    return MAX(total - joules(profile->standby_watts, time), 0);
}

double energy_of_idling(const struct profile *profile, int64_t time)
{
    return joules(profile->idle_watts - profile->standby_watts, time);
}

double energy_of_working(const struct profile *profile, int64_t time)
{
    return joules(profile->active_watts - profile->standby_watts, time);
}

double energy_of_disk(const struct profile *profile, struct disk_usage usage)
{
    return joules(profile->standby_watts, usage.elapsed) +
           energy_of_idling(profile, usage.spinning - usage.busy) +
           energy_of_working(profile, usage.busy) +
           transition(profile, profile->spin_up_joules, profile->spin_up_time) *
               (double)usage.spin_ups +
           transition(profile, profile->spin_down_joules, profile->spin_down_time) *
               (double)usage.stops;
}

double energy_of_cycle(const struct profile *profile)
{
    return energy_of_disk(profile, (struct disk_usage){.spin_ups = 1, .stops = 1});
}

double energy_of_flash(const struct flash_profile *flash, uint64_t bytes_read,
                       uint64_t bytes_written, int64_t elapsed)
{
    double busy = (double)bytes_read / flash->read_rate + (double)bytes_written / flash->write_rate;

    return joules(flash->standby_watts, elapsed) +
           (flash->active_watts - flash->standby_watts) * busy;
}
