#include "policy/costs.h"

#include <glib.h>

#include "base/clock.h"
#include "base/extent.h"
#include "policy/energy.h"

#define LONGEST_PERIOD (300 * SECOND)
#define USUAL_BYTES    (64 * MIB)

struct disk_costs costs_of(const struct spindown_config *config)
{
    bool adapts = config->timeout == SPINDOWN_AUTO;

    return (struct disk_costs){config->profile,
                               adapts ? spindown_shortest_rest(config) : config->timeout};
}

double costs_of_wake(const struct disk_costs *costs)
{
    if (costs->timeout == NEVER)
        return 0;
    return energy_of_cycle(&costs->profile) + energy_of_idling(&costs->profile, costs->timeout);
}

static double costs_of_service(const struct disk_costs *costs, uint64_t bytes)
{
    int64_t time = profile_service_time(&costs->profile, bytes, bytes < EXTENT_SIZE);
    double joules =
        energy_of_working(&costs->profile, time) - energy_of_idling(&costs->profile, time);

    return MAX(joules, 0);
}

double costs_usual_rate(const struct disk_costs *costs)
{
    return (costs_of_wake(costs) + costs_of_service(costs, USUAL_BYTES)) / (double)USUAL_BYTES;
}

bool period_would_wake(const struct period *period, const struct disk_costs *costs, int64_t now)
{
    return costs->timeout != NEVER &&
           (!period->follows_request || now - period->last > costs->timeout);
}

void period_add(struct period *period, const struct disk_costs *costs, uint32_t bytes,
                int64_t latency, int64_t now)
{
    if (period_would_wake(period, costs, now))
        period->joules += costs_of_wake(costs);
    else if (costs->timeout != NEVER)
        period->joules += energy_of_idling(&costs->profile, now - period->last);
    if (period->bytes == 0)
        period->first = now;
    period->joules += costs_of_service(costs, bytes);
    period->waited += latency;
    period->bytes += bytes;
    period->last = now;
    period->follows_request = true;
}

void period_restart(struct period *period, bool rests)
{
    *period =
        (struct period){.follows_request = period->follows_request && !rests, .last = period->last};
}

bool period_is_overlong(const struct period *period, int64_t now)
{
    return period->bytes > 0 && now - period->first > LONGEST_PERIOD;
}

double period_saving_rate(const struct period *period, double base_watts)
{
    double joules = period->joules + base_watts * (double)period->waited / SECOND;

    return period->bytes > 0 ? joules / (double)period->bytes : 0;
}
