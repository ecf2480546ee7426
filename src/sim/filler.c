#include <errno.h>

#include "sim/machine.h"

/* As in the daemon: extents of deleted files take up places in a plan. */
#define PLANS_PER_RUN 4

/* Returns the extent's length, -ENOENT if it never can be fetched, or -EAGAIN if not now. */
static int64_t look_up(struct machine *machine, struct extent_key key)
{
    const struct sim_file *file = machine_file(machine, key.node);

    if (!file || key.index * EXTENT_SIZE >= file->size)
        return -ENOENT;
    uint64_t length = machine_clean_length(file, key.index);
    if (length == 0 || changes_cover(file, key.index, 0, 0) || machine_is_on_flash(machine, key) ||
        (!ram_contains(machine->ram, key) && !file->disk->platter.spins))
        return -EAGAIN;
    return (int64_t)length;
}

/* Reading and writing overlap, so the slower sets the pace. */
static void copy(struct machine *machine, struct extent_key key, uint64_t length)
{
    struct platter *platter = &machine_file(machine, key.node)->disk->platter;
    int64_t start = machine->now;

    machine->fill.free_at = start;
    if (!ram_contains(machine->ram, key) && !ghost_find(&machine->recent, key, NULL)) {
        int64_t time = platter_seek(platter, key.node, key.index * EXTENT_SIZE, length);

        machine->fill.free_at = platter_work(platter, time, false, machine->now);
        start = machine->fill.free_at - time;
    }
    if (machine_has_flash(machine)) {
        int64_t written = start + machine_write_flash(machine, length);

        machine->fill.free_at = MAX(machine->fill.free_at, written);
        machine_store(machine, key, length);
    }
}

static void find_successors(struct machine *machine)
{
    struct prefetcher *prefetcher = machine->steward->prefetcher;
    uint64_t number;

    while ((number = prefetcher_next_played(prefetcher))) {
        const struct sim_file *played = machine_file(machine, number);
        g_autoptr(GArray) files = g_array_new(FALSE, FALSE, sizeof(struct prefetch_file));

        for (unsigned i = 0; played && played->successors && i < played->successors->len; i++) {
            const struct sim_file *next =
                machine_file(machine, g_array_index(played->successors, uint64_t, i));

            if (next && next->size > 0)
                g_array_append_vals(files, (struct prefetch_file[]){machine_describe(next)}, 1);
        }
        prefetcher_set_successors(prefetcher, number, (void *)files->data, files->len);
    }
}

static void begin_ahead(struct machine *machine, struct sim_disk *disk)
{
    disk->wants_ahead = false;
    disk->look_at = machine->now;
    steward_expire(machine->steward, machine->now);
    find_successors(machine);
    if (!disk->platter.spins)
        return;
    struct prefetch_view view = machine_view(machine, disk);
    machine->fill.ahead_for = disk;
    machine->fill.items = prefetcher_plan(machine->steward->prefetcher, &view, machine->now);
    machine->fill.next_item = machine->fill.fetched = 0;
    steward_expire(machine->steward, machine->now);
}

static void end_ahead(struct machine *machine)
{
    struct sim_disk *disk = g_steal_pointer(&machine->fill.ahead_for);

    g_clear_pointer(&machine->fill.items, g_array_unref);
    tier_share_room(&machine->steward->flash);
    tier_share_room(&machine->steward->ram);
    lookout_note_burst(&disk->lookout, machine->fill.fetched == 0 && !disk->wants_ahead,
                       machine->now);
    disk->look_at = machine->now;
}

static bool evict_for(struct machine *machine, uint64_t length)
{
    struct steward *steward = machine->steward;
    struct extent_key key;
    uint32_t bytes;

    if (!machine_has_flash(machine)) {
        while (ram_evict_for(machine->ram, length, &key, &bytes))
            if (bytes > 0)
                prefetcher_note_eviction(steward->prefetcher, key, bytes);
        return true;
    }
    while (!machine_has_room(machine, length) && tier_pick_victim(&steward->flash, &key)) {
        if (!tier_find_hold(&steward->flash, key))
            prefetcher_note_eviction(steward->prefetcher, key,
                                     GPOINTER_TO_UINT(g_tree_lookup(machine->on_flash, &key)));
        machine_evict(machine, key);
    }
    return machine_has_room(machine, length) && machine_may_cache(machine);
}

/* Returns false if the burst can fetch no more. */
static bool fetch_ahead(struct machine *machine, struct prefetch_item item)
{
    struct steward *steward = machine->steward;
    int64_t found = look_up(machine, item.key);
    uint64_t length = (uint64_t)found;

    if (found == -ENOENT)
        prefetcher_forget_file(steward->prefetcher, item.key.node);
    if (found < 0)
        return true;
    if (!evict_for(machine, length))
        return false;
    copy(machine, item.key, length);
    if (machine_has_flash(machine))
        tier_hold(&steward->flash, item.key, HOLD_AHEAD, extent_cost(length), machine->now);
    else
        machine_put_in_ram(machine, item.key, length, HOLD_AHEAD);
    prefetcher_note_fetched(steward->prefetcher, item, (uint32_t)length);
    machine->fill.fetched++;
    return true;
}

static void go_on_ahead(struct machine *machine)
{
    const GArray *items = machine->fill.items;

    if (machine->fill.ahead_for->wants_ahead || machine->fill.next_item == items->len ||
        !fetch_ahead(machine,
                     g_array_index(items, struct prefetch_item, machine->fill.next_item++)))
        end_ahead(machine);
}

static void begin_plan(struct machine *machine)
{
    policy_make_plan(machine->steward->flash.policy, machine->now, &machine->fill.plan);
    g_array_sort(machine->fill.plan.incoming, extent_key_compare);
    machine->fill.plans++;
    machine->fill.next_incoming = machine->fill.next_outgoing = 0;
    machine->fill.found_dead = false;
}

static void bring_in(struct machine *machine, struct extent_key key)
{
    struct tier *flash = &machine->steward->flash;
    int64_t length = look_up(machine, key);
    struct extent_key victim;

    if (length == -ENOENT) {
        policy_note_deleted(flash->policy, key);
        machine->fill.found_dead = true;
    }
    if (length < 0 || !machine_may_cache(machine))
        return;
    while (!machine_has_room(machine, (uint64_t)length) &&
           tier_pick_outgoing(flash, &machine->fill.plan, &machine->fill.next_outgoing, &victim))
        machine_evict(machine, victim);
    if (machine_has_room(machine, (uint64_t)length))
        copy(machine, key, (uint64_t)length);
}

static void go_on_with_plan(struct machine *machine)
{
    const GArray *incoming = machine->fill.plan.incoming;

    if (machine->fill.next_incoming < incoming->len) {
        bring_in(machine,
                 g_array_index(incoming, struct extent_key, machine->fill.next_incoming++));
        return;
    }
    policy_free_plan(&machine->fill.plan);
    if (machine->fill.found_dead && machine->fill.plans < PLANS_PER_RUN) {
        begin_plan(machine);
    } else {
        machine->fill.plans = 0;
        machine->fill.ended++;
    }
}

bool filler_step(struct machine *machine)
{
    if (machine->fill.ahead_for) {
        go_on_ahead(machine);
        return true;
    }
    for (unsigned i = 0; i < machine->disks->len; i++) {
        if (((struct sim_disk *)machine->disks->pdata[i])->wants_ahead) {
            begin_ahead(machine, machine->disks->pdata[i]);
            return true;
        }
    }
    if (machine->fill.plans > 0) {
        go_on_with_plan(machine);
        return true;
    }
    if (!machine->fill.wanted)
        return false;
    machine->fill.wanted = false;
    machine->fill.begun++;
    begin_plan(machine);
    return true;
}
