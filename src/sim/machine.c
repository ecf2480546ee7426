#include "sim/machine.h"

#include "policy/writeback.h"

/* What the catalog takes of the flash, as src/catalog divides it. */
#define BYTES_PER_NAME 300
#define LOG_SHARE      24
#define LOG_MAX        (32 * MIB)

#define RECENT_BYTES (64 * MIB)

static void free_disk(void *pointer)
{
    struct sim_disk *disk = pointer;

    spindown_destroy(disk->spindown);
    g_hash_table_unref(disk->dirty_files);
    g_free(disk);
}

static void free_file(void *pointer)
{
    struct sim_file *file = pointer;

    g_clear_pointer(&file->dirty, g_tree_unref);
    g_free(file);
}

static int compare_keys(const void *a, const void *b, void *unused G_GNUC_UNUSED)
{
    return extent_key_compare(a, b);
}

static void add_disk(struct machine *machine, const struct trace_line *line)
{
    struct sim_disk *disk = g_new(struct sim_disk, 1);

    *disk = (struct sim_disk){
        .tag = (unsigned)line->subject,
        .settings = line->settings,
        .platter.profile = &line->settings->spindown.profile,
        .spindown = spindown_create(&line->settings->spindown, 0),
        .look_at = NEVER,
        .dirty_files = g_hash_table_new(NULL, NULL),
        .dirty_since = NEVER,
    };
    g_ptr_array_add(machine->disks, disk);
    steward_describe_disk(machine->steward, disk->tag, &line->settings->spindown);
    /* Mounting needs the disk. */
    machine_demand(machine, disk, 0);
}

void machine_init(struct machine *machine, const struct workload *workload,
                  const struct sim_setup *setup)
{
    struct policy_config config = policy_default_config();

    *machine = (struct machine){
        .setup = setup,
        .is_bare = !policy_exists(setup->policy),
        .disks = g_ptr_array_new_with_free_func(free_disk),
        .files = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, free_file),
        .on_flash = g_tree_new_full(compare_keys, NULL, g_free, NULL),
    };
    config.name = machine->is_bare ? "lru" : setup->policy;
    config.base_watts = setup->base_watts;
    machine->steward = steward_create(&config);
    machine->ram = ram_create(&machine->steward->ram);
    ram_set_capacity(machine->ram, machine->is_bare ? 0 : setup->ram_size);
    for (unsigned i = 0; i < workload->lines->len; i++) {
        const struct trace_line *line = workload_line(workload, i);

        if (line->verb == TRACE_DISK)
            add_disk(machine, line);
        machine->names += line->verb == TRACE_FILE && line->length > 0;
    }
    machine_share_flash(machine);
}

void machine_clear(struct machine *machine)
{
    g_clear_pointer(&machine->fill.items, g_array_unref);
    policy_free_plan(&machine->fill.plan);
    g_tree_unref(machine->on_flash);
    ghost_clear(&machine->recent);
    ram_destroy(machine->ram);
    steward_destroy(machine->steward);
    g_hash_table_unref(machine->files);
    g_ptr_array_unref(machine->disks);
}

bool machine_has_flash(const struct machine *machine)
{
    return !machine->is_bare && machine->setup->cache_size > 0;
}

void machine_share_flash(struct machine *machine)
{
    uint64_t size = machine->setup->cache_size;
    struct extent_key victim;

    if (!machine_has_flash(machine))
        return;
    machine->journal_limit = writeback_journal_limit(steward_rules(machine->steward)->journal_area,
                                                     size, machine->disks->len);
    size -= MIN(size, machine->journal_limit * machine->disks->len);
    size -= MIN(machine->names * BYTES_PER_NAME + MIN(size / LOG_SHARE, LOG_MAX), size / 2);
    /* An eighth is room to tidy in. */
    tier_set_capacity(&machine->steward->flash, MAX(size / 8 * 7, 1));
    while (machine->flash_cost > size && tier_pick_victim(&machine->steward->flash, &victim))
        machine_evict(machine, victim);
}

struct sim_disk *machine_disk(const struct machine *machine, uint64_t tag)
{
    unsigned index = 0;

    while (((struct sim_disk *)machine->disks->pdata[index])->tag != tag)
        index++;
    return machine->disks->pdata[index];
}

struct sim_file *machine_file(const struct machine *machine, uint64_t number)
{
    return g_hash_table_lookup(machine->files, &number);
}

struct prefetch_file machine_describe(const struct sim_file *file)
{
    return (struct prefetch_file){file->number, file->size, file->disk->tag};
}

static bool is_cached(void *context, struct extent_key key)
{
    const struct machine *machine = context;
    const struct sim_file *file = machine_file(machine, key.node);

    if (file && key.index * EXTENT_SIZE >= file->floor)
        return true;
    return machine_has_flash(machine) ? machine_is_on_flash(machine, key)
                                      : ram_contains(machine->ram, key);
}

struct prefetch_view machine_view(struct machine *machine, const struct sim_disk *disk)
{
    struct steward *steward = machine->steward;
    struct steward_tier_state state = {&steward->ram, ram_cost(machine->ram), true, is_cached,
                                       machine};

    if (machine_has_flash(machine)) {
        state.tier = &steward->flash;
        state.used = machine->flash_cost;
        state.takes_writes = machine_may_cache(machine);
    }
    return steward_view(steward, state, disk->tag, &disk->settings->spindown);
}

void machine_wake(struct machine *machine, struct sim_disk *disk)
{
    if (disk->platter.spins)
        return;
    platter_start(&disk->platter, machine->now);
    /* The daemon finds its disks spinning, and counts no spin-up for that. */
    if (disk->platter.usage.spin_ups > 1)
        spindown_note_spin_up(disk->spindown, machine->now);
    disk->last_demand = disk->platter.ready_at;
    disk->woke = true;
}

void machine_demand(struct machine *machine, struct sim_disk *disk, int64_t until)
{
    if (machine->now - disk->last_demand >= SECOND)
        spindown_note_idle(disk->spindown, machine->now - disk->last_demand);
    machine_wake(machine, disk);
    disk->last_demand = MAX(disk->last_demand, until);
}

int64_t machine_read_flash(struct machine *machine, uint64_t bytes)
{
    machine->result.flash_read += bytes;
    return (int64_t)((double)bytes / machine->setup->flash.read_rate * SECOND);
}

int64_t machine_write_flash(struct machine *machine, uint64_t bytes)
{
    machine->result.flash_written += bytes;
    wear_note(&machine->wear, bytes, machine->now);
    return (int64_t)((double)bytes / machine->setup->flash.write_rate * SECOND);
}

static uint64_t budget_of(const struct machine *machine)
{
    return wear_budget(machine->setup->flash_budget, machine->setup->cache_size);
}

bool machine_may_cache(struct machine *machine)
{
    return wear_allows_caching(&machine->wear, budget_of(machine), machine->now);
}

bool machine_may_journal(struct machine *machine)
{
    return machine_has_flash(machine) &&
           wear_allows_changes(&machine->wear, budget_of(machine), machine->now);
}

uint64_t machine_clean_length(const struct sim_file *file, uint64_t index)
{
    return MIN(file->floor - MIN(file->floor, index * EXTENT_SIZE), EXTENT_SIZE);
}

bool machine_is_on_flash(const struct machine *machine, struct extent_key key)
{
    return g_tree_lookup(machine->on_flash, &key) != NULL;
}

bool machine_has_room(const struct machine *machine, uint64_t length)
{
    return machine->flash_cost + extent_cost(length) <= machine->steward->flash.capacity;
}

void machine_store(struct machine *machine, struct extent_key key, uint64_t length)
{
    g_tree_insert(machine->on_flash, g_memdup2(&key, sizeof key),
                  GUINT_TO_POINTER(extent_cost(length)));
    machine->flash_cost += extent_cost(length);
    tier_note_stored(&machine->steward->flash, key, extent_cost(length), machine->now);
}

static void take_off_flash(struct machine *machine, struct extent_key key)
{
    machine->flash_cost -= GPOINTER_TO_UINT(g_tree_lookup(machine->on_flash, &key));
    g_tree_remove(machine->on_flash, &key);
}

void machine_evict(struct machine *machine, struct extent_key key)
{
    take_off_flash(machine, key);
    tier_note_evicted(&machine->steward->flash, key);
}

void machine_drop(struct machine *machine, uint64_t file, uint64_t first, uint64_t end,
                  void (*tell)(struct tier *, struct extent_key))
{
    GTreeNode *next;

    while ((next = g_tree_lower_bound(machine->on_flash, &(struct extent_key){file, first}))) {
        struct extent_key key = *(struct extent_key *)g_tree_node_key(next);

        if (key.node != file || key.index >= end)
            break;
        take_off_flash(machine, key);
        tell(&machine->steward->flash, key);
    }
}

void machine_note_recent(struct machine *machine, struct extent_key key, uint64_t length)
{
    ghost_add(&machine->recent, key, (uint32_t)round_up(length, 4 * KIB), 0, RECENT_BYTES);
}

void machine_put_in_ram(struct machine *machine, struct extent_key key, uint64_t length,
                        enum hold_kind hold)
{
    static char blank[EXTENT_SIZE];
    g_autoptr(GBytes) extent = g_bytes_new_static(blank, length);

    ram_put(machine->ram, key, extent, hold, machine->now);
}
