#include "sim/sim.h"

#include <string.h>

#include "sim/bound.h"
#include "sim/machine.h"

/* Returns false if there is nothing to do before `*next`, which it may lower. */
static bool step(struct machine *machine, int64_t *next)
{
    for (unsigned i = 0; i < machine->disks->len; i++)
        if (bursts_step(machine, machine->disks->pdata[i], next))
            return true;
    if (machine->fill.free_at <= machine->now)
        return filler_step(machine);
    *next = MIN(*next, machine->fill.free_at);
    return false;
}

static void run_until(struct machine *machine, int64_t end)
{
    while (machine->now < end) {
        int64_t next = end;

        if (!step(machine, &next))
            machine->now = next;
    }
}

static struct sim_result replay(const struct workload *workload, const struct sim_setup *setup)
{
    struct machine machine;
    int64_t done = 0;

    machine_init(&machine, workload, setup);
    /* One request at a time: one that is held up delays those behind it, until they catch up. */
    for (unsigned i = 0; i < workload->lines->len; i++) {
        const struct trace_line *line = workload_line(workload, i);

        run_until(&machine, MAX(line->time, done));
        done = requests_serve(&machine, line);
        machine.result.waited += done - machine.now;
    }
    run_until(&machine, done);

    struct sim_result result = machine.result;
    result.elapsed = machine.now;
    for (unsigned i = 0; i < machine.disks->len; i++)
        platter_account(&((struct sim_disk *)machine.disks->pdata[i])->platter, &result);
    machine_clear(&machine);
    return result;
}

struct sim_result sim_run(const struct workload *workload, const struct sim_setup *setup)
{
    struct sim_result result =
        strcmp(setup->policy, SIM_BOUND) == 0 ? bound_of(workload, setup) : replay(workload, setup);

    result.base_joules = setup->base_watts * (double)result.waited / SECOND;
    if (setup->cache_size > 0 && strcmp(setup->policy, SIM_NO_CACHE) != 0)
        result.flash_joules =
            energy_of_flash(&setup->flash, result.flash_read, result.flash_written, result.elapsed);
    return result;
}
