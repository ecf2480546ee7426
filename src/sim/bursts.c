#include "policy/writeback.h"
#include "sim/machine.h"

/* The daemon looks at a sleeping disk this often. */
#define WATCH_INTERVAL (5 * SECOND)

/* When Linux writes dirty pages back. */
#define KERNEL_DIRTY_AGE (30 * SECOND)

static bool is_due(const struct machine *machine, int64_t start, int64_t delay, int64_t *next)
{
    if (start == NEVER || delay == NEVER)
        return false;
    if (start + delay > machine->now)
        *next = MIN(*next, start + delay);
    return start + delay <= machine->now;
}

static void look(struct machine *machine, struct sim_disk *disk)
{
    struct prefetcher *prefetcher = machine->steward->prefetcher;
    bool asleep = !disk->platter.spins;

    steward_expire(machine->steward, machine->now);
    disk->look_at = NEVER;
    if (machine->fill.ahead_for == disk || (disk->wants_ahead && !asleep))
        return;
    struct prefetch_view view = machine_view(machine, disk);
    struct lookout_disk state = {disk->platter.profile, asleep, disk->last_demand};
    int64_t next = lookout_look(&disk->lookout, prefetcher, &view, state, machine->now);
    struct prefetch_summary summary = prefetcher_summary(prefetcher);

    if (next <= machine->now) {
        machine_demand(machine, disk, machine->now);
        disk->wants_ahead = true;
    } else if (summary.streams > 0 || summary.hints > 0) {
        disk->look_at = MIN(next, machine->now + WATCH_INTERVAL);
    }
}

static void drain_in_burst(struct machine *machine, struct sim_disk *disk)
{
    if (changes_drain_in_burst(machine, disk))
        changes_drain(machine, disk);
}

static void stop(struct machine *machine, struct sim_disk *disk)
{
    struct prefetch_view view = machine_view(machine, disk);

    platter_stop(&disk->platter, machine->now);
    prefetcher_note_stop(machine->steward->prefetcher, &view,
                         machine->now < spindown_deadline(disk->spindown, disk->last_demand),
                         machine->now);
    disk->lookout.advised_at = 0;
    disk->look_at = machine->now;
    disk->awaited_fill = 0;
    disk->direct_until = 0;
}

static bool end_burst(struct machine *machine, struct sim_disk *disk, int64_t *next)
{
    if (disk->awaited_fill == 0 && !machine->is_bare) {
        drain_in_burst(machine, disk);
        steward_note_rest(machine->steward, disk->tag, machine->now);
        machine_share_flash(machine);
        disk->awaited_fill = machine->fill.begun + 1;
        disk->wants_ahead = machine->fill.wanted = true;
        return true;
    }
    if (machine->fill.ended < disk->awaited_fill ||
        !is_due(machine, disk->platter.free_at, 0, next))
        return false;
    stop(machine, disk);
    return true;
}

static bool use_burst(struct machine *machine, struct sim_disk *disk, int64_t *next)
{
    int64_t stop_at = lookout_deadline(&disk->lookout, disk->spindown, disk->last_demand);

    if (disk->woke) {
        disk->woke = false;
        disk->wants_ahead = !machine->is_bare;
        drain_in_burst(machine, disk);
        return true;
    }
    if (is_due(machine, stop_at, 0, next))
        return end_burst(machine, disk, next);
    disk->awaited_fill = 0;
    if (!machine->is_bare && disk->prepared_at <= disk->last_demand &&
        is_due(machine, MAX(spindown_head_start(disk->spindown, stop_at), disk->last_demand), 1,
               next)) {
        disk->prepared_at = machine->now;
        drain_in_burst(machine, disk);
        machine->fill.wanted = true;
        return true;
    }
    if (disk->is_direct ||
        !is_due(machine, MAX(disk->dirty_since, disk->aged_at), AWAKE_DRAIN_AGE, next))
        return false;
    disk->aged_at = machine->now;
    if (stop_at == NEVER || disk->last_demand > disk->drained_at)
        drain_in_burst(machine, disk);
    return true;
}

bool bursts_step(struct machine *machine, struct sim_disk *disk, int64_t *next)
{
    int64_t longest_age = disk->is_direct ? KERNEL_DIRTY_AGE : disk->settings->max_dirty_age;

    if (is_due(machine, disk->look_at, 0, next))
        look(machine, disk);
    else if (is_due(machine, disk->dirty_since, longest_age, next))
        changes_drain(machine, disk);
    else
        return disk->platter.spins && use_burst(machine, disk, next);
    return true;
}
