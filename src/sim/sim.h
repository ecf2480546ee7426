/* Replays a workload on a virtual clock. docs/simulator.md describes the model. */
#ifndef EXCES_SIM_SIM_H
#define EXCES_SIM_SIM_H

#include "policy/energy.h"
#include "sim/workload.h"

/* Beside the policies' names: the bare disks, and the least that any policy could use. */
#define SIM_NO_CACHE "none"
#define SIM_BOUND    "bound"

struct sim_setup {
    const char *policy;
    uint64_t cache_size; /* 0: no flash */
    uint64_t ram_size;
    uint64_t flash_budget; /* as for wear_budget */
    double base_watts;
    struct flash_profile flash;
};

/* Sums over all disks. */
struct sim_result {
    double disk_joules;
    double flash_joules;
    double base_joules; /* while a request waited */
    int64_t elapsed;
    uint64_t spin_ups;
    int64_t asleep;
    int64_t idle;
    int64_t unusable_idle; /* in gaps shorter than break-even */
    uint64_t stalls;       /* requests that waited for a spin-up */
    int64_t stalled;
    int64_t waited; /* for any device, stalls included */
    uint64_t flash_read;
    uint64_t flash_written;
};

struct sim_result sim_run(const struct workload *workload, const struct sim_setup *setup);

static inline double sim_joules(const struct sim_result *result)
{
    return result->disk_joules + result->flash_joules + result->base_joules;
}

#endif
