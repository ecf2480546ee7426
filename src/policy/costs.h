/* What requests cost a disk that stops after a timeout, in joules beyond standing by. */
#ifndef EXCES_POLICY_COSTS_H
#define EXCES_POLICY_COSTS_H

#include <stdbool.h>

#include "policy/spindown.h"

struct disk_costs {
    struct profile profile;
    int64_t timeout; /* may be NEVER */
};

/* A run of requests to one disk. Zeros are an empty one that follows a rest. */
struct period {
    bool follows_request;
    int64_t first;
    int64_t last;
    double joules;
    int64_t waited;
    uint64_t bytes;
};

struct disk_costs costs_of(const struct spindown_config *config);

/* A spin-up, the timeout and a stop. Nothing, for a disk that never stops. */
double costs_of_wake(const struct disk_costs *costs);

/* Whether a request at `now` would find the disk stopped, had it seen only this period's. */
bool period_would_wake(const struct period *period, const struct disk_costs *costs, int64_t now);

/* Charges the request with its own work, and with the spinning since the one before. */
void period_add(struct period *period, const struct disk_costs *costs, uint32_t bytes,
                int64_t latency, int64_t now);

/* Begins the next period. Unless the disk `rests`, its first request may find it spinning. */
void period_restart(struct period *period, bool rests);

/* A disk that never rests has its time cut into periods all the same. */
bool period_is_overlong(const struct period *period, int64_t now);

/* The energy saving rate: joules for each byte, had the whole period been served from the cache. */
double period_saving_rate(const struct period *period, double base_watts);

/* The rate to assume for what was cached with no period to show for it. */
double costs_usual_rate(const struct disk_costs *costs);

#endif
