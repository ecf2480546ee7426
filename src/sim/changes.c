#include "policy/writeback.h"
#include "sim/machine.h"

/* A journal record without data; and the page that a sync writes again. */
#define RECORD_BYTES 200
#define SYNC_BYTES   (4 * KIB)

/* The daemon syncs its journal this long after a change. */
#define SYNC_DELAY (3 * SECOND)

/* A journal is compacted, with no disk, if no more than this is still needed. */
#define COMPACT_PERCENT 40

/* The kernel holds back a writer that is this far ahead of the disk. */
#define KERNEL_DIRTY_BYTES (64 * MIB)
#define KERNEL_BACKLOG     (2 * SECOND)

/* From the first byte of an extent that was written to the last. */
struct dirty_extent {
    uint64_t index;
    uint32_t start;
    uint32_t end;
    uint32_t bytes;
};

static int compare_indexes(const void *a, const void *b, void *unused G_GNUC_UNUSED)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

bool changes_cover(const struct sim_file *file, uint64_t index, uint64_t start, uint64_t end)
{
    const struct dirty_extent *dirty = file->dirty ? g_tree_lookup(file->dirty, &index) : NULL;

    return dirty && (start == end || (dirty->start <= start && end <= dirty->start + dirty->bytes));
}

/* Mirrors of the journal's data take their room from the RAM tier. */
static void share_ram(struct machine *machine)
{
    uint64_t room = machine->is_bare ? 0 : machine->setup->ram_size;

    for (unsigned i = 0; i < machine->disks->len; i++) {
        const struct sim_disk *disk = machine->disks->pdata[i];

        room -= disk->is_direct ? 0 : MIN(room, disk->dirty_bytes);
    }
    ram_set_capacity(machine->ram, room);
}

static void make_dirty(struct sim_file *file, uint64_t index, uint32_t start, uint32_t end)
{
    if (!file->dirty)
        file->dirty = g_tree_new_full(compare_indexes, NULL, g_free, NULL);
    struct dirty_extent *dirty = g_tree_lookup(file->dirty, &index);

    if (!dirty) {
        dirty = g_memdup2(&(struct dirty_extent){index, start, end, 0}, sizeof *dirty);
        g_tree_insert(file->dirty, dirty, dirty);
        g_hash_table_add(file->disk->dirty_files, file);
    }
    dirty->start = MIN(dirty->start, start);
    dirty->end = MAX(dirty->end, end);
    uint32_t added = MIN(end - start, dirty->end - dirty->start - dirty->bytes);
    dirty->bytes += added;
    file->disk->dirty_bytes += added;
}

/* Returns the disk's time. The filesystem lays new data down in one piece. */
static int64_t drain_file(struct machine *machine, struct sim_file *file)
{
    const struct sim_disk *disk = file->disk;
    uint64_t next = UINT64_MAX;
    int64_t time = 0;

    for (GTreeNode *at = g_tree_node_first(file->dirty); at; at = g_tree_node_next(at)) {
        const struct dirty_extent *dirty = g_tree_node_value(at);
        bool seeks = dirty->index != next && dirty->index * EXTENT_SIZE < file->floor;

        time += profile_service_time(disk->platter.profile, dirty->bytes, seeks);
        next = dirty->index + 1;
        if (dirty->start == 0)
            machine_note_recent(machine, (struct extent_key){file->number, dirty->index},
                                dirty->end);
        if (!disk->is_direct) {
            machine_drop(machine, file->number, dirty->index, next, tier_note_evicted);
            ram_drop(machine->ram, file->number, dirty->index, next);
        }
    }
    g_clear_pointer(&file->dirty, g_tree_unref);
    file->floor = file->size;
    return time;
}

void changes_drain(struct machine *machine, struct sim_disk *disk)
{
    GHashTableIter files;
    void *file;

    if (disk->dirty_since == NEVER)
        return;
    int64_t time = platter_seek(&disk->platter, 0, 0, SYNC_BYTES);
    g_hash_table_iter_init(&files, disk->dirty_files);
    while (g_hash_table_iter_next(&files, &file, NULL))
        time += drain_file(machine, file);
    g_hash_table_remove_all(disk->dirty_files);
    if (!disk->is_direct && disk->dirty_bytes > machine->setup->ram_size) {
        int64_t reading = machine_read_flash(machine, disk->dirty_bytes - machine->setup->ram_size);

        time = MAX(time, reading);
    }
    /* A bare disk's timer knows no background work. */
    if (machine->is_bare)
        machine_demand(machine, disk, machine->now);
    machine_wake(machine, disk);
    int64_t done = platter_work(&disk->platter, time, false, machine->now);
    if (machine->is_bare)
        disk->last_demand = done;
    disk->dirty_since = NEVER;
    disk->drained_at = machine->now;
    disk->dirty_bytes = disk->logged_bytes = disk->unsynced_bytes = 0;
    share_ram(machine);
}

static unsigned percent_full(const struct machine *machine, uint64_t bytes)
{
    return (unsigned)(bytes * 100 / MAX(machine->journal_limit, 1));
}

bool changes_drain_in_burst(const struct machine *machine, const struct sim_disk *disk)
{
    return disk->is_direct || writeback_drains_in_burst(steward_rules(machine->steward),
                                                        percent_full(machine, disk->logged_bytes));
}

static void make_room(struct machine *machine, struct sim_disk *disk)
{
    if (!disk->platter.spins && percent_full(machine, disk->dirty_bytes) <= COMPACT_PERCENT) {
        machine_read_flash(machine, disk->dirty_bytes);
        machine_write_flash(machine, disk->dirty_bytes);
        disk->logged_bytes = disk->dirty_bytes;
        return;
    }
    if (!disk->platter.spins)
        steward_note_overflow(machine->steward, disk->tag);
    changes_drain(machine, disk);
}

/* Sets the change's route, and logs it if that is the journal. Returns when it ends. */
static int64_t accept_change(struct machine *machine, struct sim_disk *disk, uint64_t bytes)
{
    bool is_direct = !machine_may_journal(machine) || machine->now < disk->direct_until;

    if (is_direct != disk->is_direct) {
        /* The kernel's part was synced when the disk stopped. */
        changes_drain(machine, disk);
        disk->is_direct = is_direct;
        disk->inflow.level *= is_direct;
    }
    if (!is_direct && percent_full(machine, disk->logged_bytes + bytes) >= DRAIN_PERCENT)
        make_room(machine, disk);
    if (is_direct && disk->dirty_bytes >= KERNEL_DIRTY_BYTES)
        changes_drain(machine, disk);
    disk->dirty_since = MIN(disk->dirty_since, machine->now);
    if (!is_direct) {
        disk->logged_bytes += bytes + RECORD_BYTES;
        if (machine->now - disk->unsynced_since > SYNC_DELAY) {
            disk->unsynced_bytes = 0;
            disk->unsynced_since = machine->now;
        }
        disk->unsynced_bytes += bytes + RECORD_BYTES;
        machine_write_flash(machine, bytes + RECORD_BYTES);
        return machine->now;
    }
    if (!machine->is_bare)
        machine_demand(machine, disk, machine->now);
    return MAX(machine->now,
               disk->platter.free_at - disk->platter.profile->spin_up_time - KERNEL_BACKLOG);
}

static bool note_inflow(struct machine *machine, struct sim_disk *disk, uint64_t bytes)
{
    uint64_t threshold = writeback_bulk_threshold(machine->journal_limit, !disk->platter.spins);
    bool is_bulk = machine->now < disk->direct_until || !machine_may_journal(machine)
                       ? inflow_stays_bulk(&disk->inflow, bytes, machine->now)
                       : inflow_begins_bulk(&disk->inflow, bytes, threshold, machine->now);

    if (is_bulk)
        disk->direct_until = machine->now + DISK_ROUTE_LINGER;
    return is_bulk;
}

/* What was just written through stays readable without the disk. */
static void cache_written(struct machine *machine, struct sim_file *file, uint64_t index,
                          bool is_whole, bool is_bulk)
{
    struct extent_key key = {file->number, index};

    machine_drop(machine, file->number, index, index + 1, tier_note_evicted);
    if (!is_bulk && (is_whole || ram_contains(machine->ram, key)))
        machine_put_in_ram(machine, key, MIN(file->size - index * EXTENT_SIZE, EXTENT_SIZE),
                           HOLD_NONE);
    else
        ram_drop(machine->ram, file->number, index, index + 1);
}

int64_t changes_write(struct machine *machine, struct sim_file *file, uint64_t offset,
                      uint64_t length)
{
    bool is_bulk = note_inflow(machine, file->disk, length);
    int64_t done = accept_change(machine, file->disk, length);
    uint64_t end = offset + length;

    /* Without the journal, an fsync is taken to be for the file that was written last. */
    if (file->disk->is_direct)
        file->disk->unsynced_bytes =
            length + (file->disk->last_written == file->number ? file->disk->unsynced_bytes : 0);
    file->disk->last_written = file->number;
    file->size = MAX(file->size, end);
    for (uint64_t index = offset / EXTENT_SIZE; index < extent_count(end); index++) {
        uint64_t base = index * EXTENT_SIZE;
        uint32_t start = (uint32_t)(MAX(offset, base) - base);
        uint32_t stop = (uint32_t)MIN(end - base, EXTENT_SIZE);

        make_dirty(file, index, start, stop);
        if (file->disk->is_direct)
            cache_written(machine, file, index, base >= file->floor || stop - start == EXTENT_SIZE,
                          is_bulk);
    }
    share_ram(machine);
    if (!is_bulk && !machine->is_bare)
        steward_note_access(machine->steward, machine_describe(file), offset, length, true,
                            machine->now);
    return done;
}

int64_t changes_note_name(struct machine *machine, struct sim_disk *disk)
{
    return accept_change(machine, disk, 0);
}

int64_t changes_sync(struct machine *machine, struct sim_disk *disk)
{
    uint64_t bytes = disk->unsynced_bytes;

    if (disk->is_direct && disk->dirty_since != NEVER) {
        changes_drain(machine, disk);
        int64_t done = MAX(machine->now, disk->platter.ready_at) +
                       profile_service_time(disk->platter.profile, bytes, true);
        machine_demand(machine, disk, done);
        return done;
    }
    disk->unsynced_bytes = 0;
    if (bytes == 0 || machine->now - disk->unsynced_since > SYNC_DELAY)
        return machine->now;
    double seconds = (double)bytes / machine->setup->flash.write_rate;
    return machine->now + (int64_t)(seconds * SECOND) + machine_write_flash(machine, SYNC_BYTES);
}

static void cut(struct machine *machine, struct sim_file *file, uint64_t size,
                void (*tell)(struct tier *, struct extent_key))
{
    uint64_t first = extent_count(size);
    GTreeNode *beyond;

    while (file->dirty && (beyond = g_tree_lower_bound(file->dirty, &first))) {
        const struct dirty_extent *dirty = g_tree_node_value(beyond);

        file->disk->dirty_bytes -= dirty->bytes;
        g_tree_remove(file->dirty, &(uint64_t){dirty->index});
    }
    machine_drop(machine, file->number, first, UINT64_MAX, tell);
    ram_drop(machine->ram, file->number, first, UINT64_MAX);
    file->floor = MIN(file->floor, size);
    file->size = size;
}

void changes_resize(struct machine *machine, struct sim_file *file, uint64_t size)
{
    cut(machine, file, size, tier_note_evicted);
}

void changes_forget(struct machine *machine, struct sim_file *file)
{
    cut(machine, file, 0, tier_note_deleted);
    g_hash_table_remove(file->disk->dirty_files, file);
    g_hash_table_remove(machine->files, &file->number);
}
