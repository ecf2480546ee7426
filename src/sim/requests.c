#include "policy/writeback.h"
#include "sim/machine.h"

/* What a request for names or attributes reads. */
#define BLOCK_BYTES (4 * KIB)

/* Reads from the disk, beginning at `start`, while the caller waits. Returns the end. */
static int64_t read_disk(struct machine *machine, struct sim_disk *disk, int64_t duration,
                         int64_t start)
{
    machine_demand(machine, disk, start);
    if (disk->platter.ready_at > start) {
        machine->result.stalls++;
        machine->result.stalled += disk->platter.ready_at - start;
    }
    disk->last_demand = platter_work(&disk->platter, duration, true, start);
    return disk->last_demand;
}

static int64_t fetch(struct machine *machine, struct sim_file *file, uint64_t index, int64_t start)
{
    struct sim_disk *disk = file->disk;
    uint64_t length = machine_clean_length(file, index);
    int64_t time = platter_seek(&disk->platter, file->number, index * EXTENT_SIZE, length);
    int64_t done = read_disk(machine, disk, time, start);
    enum hold_kind hold = steward_note_fetch(machine->steward, machine_describe(file), index,
                                             done - start, machine->now);

    machine_put_in_ram(machine, (struct extent_key){file->number, index}, length, hold);
    machine_note_recent(machine, (struct extent_key){file->number, index}, length);
    if (steward_rules(machine->steward)->writes_to_busy_disk &&
        (disk->is_direct || disk->dirty_since == NEVER))
        disk->direct_until = done + DISK_ROUTE_LINGER;
    return done;
}

/* A new stream or hint is served now if the disk spins, and otherwise has its need worked out. */
static void follow_up(struct machine *machine, struct sim_disk *disk)
{
    if (disk->wants_ahead || !prefetcher_wants_plan(machine->steward->prefetcher, disk->tag) ||
        (!disk->platter.spins && machine->now - disk->asked_at < LOOK_INTERVAL))
        return;
    disk->asked_at = machine->now;
    disk->wants_ahead = true;
}

struct reading {
    struct sim_file *file;
    bool missed;
    int64_t done;
};

static void read_clean(struct machine *machine, struct reading *reading, uint64_t index,
                       uint64_t length)
{
    struct sim_file *file = reading->file;
    struct extent_key key = {file->number, index};
    bool on_flash = machine_is_on_flash(machine, key);

    if (!on_flash && machine_has_flash(machine))
        machine->fill.wanted |= steward_note_flash_miss(machine->steward, key, machine->now);
    if (ram_contains(machine->ram, key))
        return;
    if (on_flash) {
        reading->done += machine_read_flash(machine, length);
        return;
    }
    if (!reading->missed)
        prefetcher_note_miss(machine->steward->prefetcher, file->disk->tag, key,
                             !file->disk->platter.spins, machine->now);
    reading->missed = true;
    reading->done = fetch(machine, file, index, reading->done);
}

static void read_part(struct machine *machine, struct reading *reading, uint64_t offset,
                      uint64_t length)
{
    struct sim_file *file = reading->file;
    struct sim_disk *disk = file->disk;
    uint64_t index = offset / EXTENT_SIZE;
    uint64_t start = offset % EXTENT_SIZE;

    if (offset >= file->floor || changes_cover(file, index, start, start + length)) {
        /* The journal's data is mirrored in RAM while it fits. */
        if (!disk->is_direct && disk->dirty_bytes > machine->setup->ram_size)
            reading->done += machine_read_flash(machine, length);
    } else if (machine->is_bare) {
        reading->done =
            read_disk(machine, disk, platter_seek(&disk->platter, file->number, offset, length),
                      reading->done);
    } else {
        read_clean(machine, reading, index, length);
    }
}

static int64_t read_file(struct machine *machine, struct sim_file *file, uint64_t offset,
                         uint64_t length)
{
    struct reading reading = {file, false, machine->now};

    if (!machine->is_bare)
        steward_note_access(machine->steward, machine_describe(file), offset, length, false,
                            machine->now);
    for (uint64_t at = offset, next; at < offset + length; at = next) {
        next = MIN(round_up(at + 1, EXTENT_SIZE), offset + length);
        read_part(machine, &reading, at, next - at);
    }
    if (!machine->is_bare) {
        steward_note_read(machine->steward, machine_describe(file), offset, length, machine->now);
        follow_up(machine, file->disk);
    }
    return reading.done;
}

static int64_t use_disk(struct machine *machine, struct sim_disk *disk)
{
    prefetcher_note_miss(machine->steward->prefetcher, disk->tag, (struct extent_key){0},
                         !disk->platter.spins, machine->now);
    return read_disk(machine, disk, platter_seek(&disk->platter, 0, 0, BLOCK_BYTES), machine->now);
}

static void add_file(struct machine *machine, const struct trace_line *line)
{
    struct sim_file *file = g_new(struct sim_file, 1);

    *file = (struct sim_file){.number = line->subject,
                              .disk = machine_disk(machine, line->disk),
                              .size = line->length,
                              .floor = line->length};
    g_hash_table_insert(machine->files, &file->number, file);
}

static void disclose(struct machine *machine, struct sim_file *file, const struct hint *hint)
{
    if (machine->is_bare)
        return;
    prefetcher_note_hint(machine->steward->prefetcher, machine_describe(file), hint, machine->now,
                         machine->now);
    follow_up(machine, file->disk);
}

int64_t requests_serve(struct machine *machine, const struct trace_line *line)
{
    struct sim_file *file = line->verb > TRACE_FILE ? machine_file(machine, line->subject) : NULL;

    switch (line->verb) {
    case TRACE_CHANGE:
        return changes_note_name(machine, machine_disk(machine, line->subject));
    case TRACE_SYNC:
        return changes_sync(machine, machine_disk(machine, line->subject));
    case TRACE_USE:
        return use_disk(machine, machine_disk(machine, line->subject));
    case TRACE_READ:
        return read_file(machine, file, line->offset, line->length);
    case TRACE_WRITE:
        return changes_write(machine, file, line->offset, line->length);
    case TRACE_FILE:
        add_file(machine, line);
        break;
    case TRACE_SIZE:
        changes_resize(machine, file, line->length);
        break;
    case TRACE_DELETE:
        changes_forget(machine, file);
        break;
    case TRACE_NEXT:
        file->successors = line->successors;
        /* The daemon wrote this line when it asked, and the simulator may have asked sooner. */
        file->disk->wants_ahead |= !machine->is_bare && file->disk->look_at != NEVER;
        break;
    case TRACE_HINT:
        disclose(machine, file, line->hint);
        break;
    default:
        break;
    }
    return machine->now;
}
