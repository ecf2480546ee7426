#include "policy/profile.h"

#include <glib.h>

#include "base/units.h"

/* Wear, not energy, limits a 3.5" disk: 24 a day stay under 50,000 starts in five years. */
#define LARGE_DISK_LIMITS .least_timeout = 600 * SECOND, .spin_ups_a_day = 24

/* Its manual states nothing about spinning down. */
#define CONSTELLATION_POWER                                                                        \
    .active_watts = 10.9, .idle_watts = 7.0, .standby_watts = 1.5,                                 \
    .spin_up_time = 13500 * MILLISECOND, .spin_up_joules = 300, .access_time = 13 * MILLISECOND,   \
    .transfer_rate = 150000000

/* What laptop disks of the DK23DA's time are rated for, over five years. */
#define LAPTOP_LOAD_CYCLES 300000
#define SERVICE_DAYS       (5 * 365)

static const struct profile profiles[] = {
    {.name = "default", CONSTELLATION_POWER, LARGE_DISK_LIMITS},
    {.name = "constellation-es2", CONSTELLATION_POWER, LARGE_DISK_LIMITS},
    {
        .name = "hitachi-dk23da",
        .active_watts = 2.0,
        .idle_watts = 1.6,
        .standby_watts = 0.15,
        .spin_up_time = 1600 * MILLISECOND,
        .spin_up_joules = 5,
        .spin_down_time = 2300 * MILLISECOND,
        .spin_down_joules = 2.94,
        .access_time = 20 * MILLISECOND,
        .transfer_rate = 35000000,
        .least_timeout = 5073 * MILLISECOND, /* its break-even time */
        .spin_ups_a_day = LAPTOP_LOAD_CYCLES / SERVICE_DAYS,
    },
    {
        .name = "ultrastar-36z15",
        .active_watts = 13.5,
        .idle_watts = 10.2,
        .standby_watts = 2.5,
        .spin_up_time = 10900 * MILLISECOND,
        .spin_up_joules = 135,
        .spin_down_time = 1500 * MILLISECOND,
        .spin_down_joules = 13,
        .access_time = 5400 * MILLISECOND / 1000,
        .transfer_rate = 53000000,
        LARGE_DISK_LIMITS,
    },
};

const struct profile *profile_find(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(profiles); i++)
        if (g_ascii_strcasecmp(name, profiles[i].name) == 0)
            return &profiles[i];
    return NULL;
}

const struct profile *profile_default(void)
{
    return &profiles[0];
}

char *profile_list_names(void)
{
    GString *names = g_string_new(NULL);

    for (size_t i = 0; i < G_N_ELEMENTS(profiles); i++)
        g_string_append_printf(names, "%s%s", i ? ", " : "", profiles[i].name);
    return g_string_free(names, FALSE);
}

/* Solves idle * t = transition energy + standby * (t - transition time). */
int64_t profile_break_even(const struct profile *profile)
{
    int64_t transition = profile->spin_up_time + profile->spin_down_time;
    double saved_watts = profile->idle_watts - profile->standby_watts;
    double extra_joules = profile->spin_up_joules + profile->spin_down_joules -
                          profile->standby_watts * (double)transition / SECOND;

    if (saved_watts <= 0 || extra_joules / saved_watts * SECOND >= (double)UNITS_MAX_DURATION)
        return UNITS_MAX_DURATION;
    double time = MAX(extra_joules, 0) / saved_watts * SECOND;
    return CLAMP((int64_t)time, MIN(transition, UNITS_MAX_DURATION), UNITS_MAX_DURATION);
}

int64_t profile_service_time(const struct profile *profile, uint64_t bytes, bool seeks)
{
    uint64_t rate = (profile->transfer_rate ? profile : profile_default())->transfer_rate;
    int64_t access = (profile->access_time ? profile : profile_default())->access_time;

    return (seeks ? access : 0) + (int64_t)((double)bytes / (double)rate * SECOND);
}
