/*
 * Each disk is given the whole cache. It must spin at each read that nothing pointed to, and
 * between two of them it idles or stops, whichever is cheaper. It must transfer what Belady's
 * replacement would. Writes are free, and so is all that comes from the cache.
 */
#include "sim/bound.h"

#include "base/clock.h"
#include "base/extent.h"

/* No reader counts as a stream sooner, or in a smaller file. */
#define STREAM_READS 3
#define STREAM_BYTES (512 * KIB)
#define STREAM_SKIP  MIB

struct file {
    uint64_t number;
    uint64_t floor;
    uint64_t position;
    unsigned advances;
    bool is_foreseen;
    const GArray *successors;
};

struct extent {
    struct extent_key key;
    guint last_use; /* in `uses`; G_MAXUINT once it is written */
};

struct use {
    uint32_t bytes;
    uint32_t cached; /* of those, once Belady's replacement has come this far */
    guint next;      /* the same extent's; 0 if there is none */
};

struct oracle {
    const struct spindown_config *config;
    struct sim_result *result;
    GHashTable *files;
    GHashTable *extents;
    GArray *uses;
    struct disk_usage usage;
    int64_t last_visit;
};

static void visit(struct oracle *oracle, int64_t time, int64_t service)
{
    const struct profile *profile = &oracle->config->profile;
    int64_t gap = time - oracle->last_visit;

    if (oracle->config->timeout == NEVER ||
        energy_of_idling(profile, gap) <= energy_of_cycle(profile)) {
        oracle->usage.spinning += gap;
    } else {
        oracle->usage.stops++;
        oracle->usage.spin_ups++;
    }
    oracle->last_visit = time;
    oracle->result->waited += service;
}

static struct extent *add_extent(struct oracle *oracle, struct extent_key key)
{
    struct extent *extent = g_memdup2(&(struct extent){key, G_MAXUINT}, sizeof *extent);

    g_hash_table_add(oracle->extents, extent);
    return extent;
}

static void read_extent(struct oracle *oracle, const struct file *file, uint64_t index,
                        int64_t time)
{
    struct extent_key key = {file->number, index};
    struct extent *extent = g_hash_table_lookup(oracle->extents, &key);
    struct use use = {.bytes = (uint32_t)MIN(file->floor - index * EXTENT_SIZE, EXTENT_SIZE)};

    if (extent && extent->last_use == G_MAXUINT)
        return;
    if (extent) {
        g_array_index(oracle->uses, struct use, extent->last_use).next = oracle->uses->len;
    } else {
        bool seeks =
            !g_hash_table_contains(oracle->extents, &(struct extent_key){key.node, index - 1});

        extent = add_extent(oracle, key);
        oracle->usage.busy += profile_service_time(&oracle->config->profile, 0, index == 0);
        if (!file->is_foreseen)
            visit(oracle, time, profile_service_time(&oracle->config->profile, use.bytes, seeks));
    }
    extent->last_use = oracle->uses->len;
    g_array_append_val(oracle->uses, use);
}

static void foresee_successors(struct oracle *oracle, const struct file *file)
{
    for (unsigned i = 0; file->successors && i < file->successors->len; i++) {
        struct file *next =
            g_hash_table_lookup(oracle->files, &g_array_index(file->successors, uint64_t, i));

        if (next)
            next->is_foreseen = true;
    }
}

static void read_file(struct oracle *oracle, struct file *file, const struct trace_line *line)
{
    uint64_t end = line->offset + line->length;
    bool advances = end > file->position && line->offset <= file->position + STREAM_SKIP;

    for (uint64_t index = line->offset / EXTENT_SIZE;
         line->offset < file->floor && index < extent_count(MIN(end, file->floor)); index++)
        read_extent(oracle, file, index, line->time);
    file->advances = advances ? file->advances + 1 : 1;
    file->position = end;
    if (file->floor >= STREAM_BYTES && file->advances >= STREAM_READS)
        file->is_foreseen = true;
    if (file->is_foreseen && file->advances <= STREAM_READS)
        foresee_successors(oracle, file);
}

static void follow(struct oracle *oracle, struct file *file, const struct trace_line *line)
{
    if (line->verb == TRACE_READ)
        read_file(oracle, file, line);
    if (line->verb == TRACE_WRITE)
        for (uint64_t index = line->offset / EXTENT_SIZE;
             index < extent_count(line->offset + line->length); index++)
            add_extent(oracle, (struct extent_key){file->number, index});
    if (line->verb == TRACE_SIZE)
        file->floor = MIN(file->floor, line->length);
    if (line->verb == TRACE_NEXT)
        file->successors = line->successors;
    if (line->verb == TRACE_NEXT && file->is_foreseen)
        foresee_successors(oracle, file);
    file->is_foreseen |= line->verb == TRACE_HINT;
}

static int compare_positions(const void *a, const void *b)
{
    return (a > b) - (a < b);
}

/* Gives up whatever is needed last, byte by byte, which is the least for extents of any size. */
static uint64_t least_bytes_fetched(GArray *uses, uint64_t capacity)
{
    g_autoptr(GTree) awaited = g_tree_new(compare_positions);
    uint64_t cached = 0;
    uint64_t fetched = 0;

    for (guint i = 0; i < uses->len; i++) {
        struct use *use = &g_array_index(uses, struct use, i);

        g_tree_remove(awaited, use);
        cached -= use->cached;
        fetched += use->bytes - use->cached;
        if (use->next == 0)
            continue;
        struct use *next = &g_array_index(uses, struct use, use->next);
        next->cached = MIN(use->bytes, next->bytes);
        cached += next->cached;
        g_tree_insert(awaited, next, next);
        while (cached > capacity) {
            struct use *last = g_tree_node_value(g_tree_node_last(awaited));
            uint32_t shed = (uint32_t)MIN(last->cached, cached - capacity);

            last->cached -= shed;
            cached -= shed;
            if (last->cached == 0)
                g_tree_remove(awaited, last);
        }
    }
    return fetched;
}

static void account(struct oracle *oracle, uint64_t capacity)
{
    const struct profile *profile = &oracle->config->profile;
    struct sim_result *result = oracle->result;
    struct disk_usage usage = oracle->usage;

    usage.elapsed = result->elapsed;
    usage.busy += profile_service_time(profile, least_bytes_fetched(oracle->uses, capacity), false);
    if (oracle->config->timeout == NEVER)
        usage.spinning = MAX(result->elapsed - profile->spin_up_time, 0);
    /* The work may fill the idle gaps; or it may be more than they hold. */
    struct disk_usage work_alone = {usage.elapsed, usage.busy, usage.busy, 1, 0};
    if (energy_of_disk(profile, work_alone) > energy_of_disk(profile, usage))
        usage = work_alone;
    result->disk_joules += energy_of_disk(profile, usage);
    result->spin_ups += usage.spin_ups;
    result->asleep += MAX(result->elapsed - MAX(usage.spinning, usage.busy), 0);
}

static void add_disk(const struct workload *workload, const struct trace_line *disk,
                     uint64_t capacity, struct sim_result *result)
{
    const struct spindown_config *config = &disk->settings->spindown;
    g_autoptr(GHashTable) files = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    g_autoptr(GHashTable) extents =
        g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL);
    g_autoptr(GArray) uses = g_array_new(FALSE, FALSE, sizeof(struct use));
    struct oracle oracle = {config, result, files, extents, uses, {.spin_ups = 1}, 0};

    for (unsigned i = 0; i < workload->lines->len; i++) {
        const struct trace_line *line = workload_line(workload, i);
        struct file *file = g_hash_table_lookup(files, &line->subject);
        int64_t spun_up = config->profile.spin_up_time;

        if (line->verb == TRACE_USE && line->subject == disk->subject)
            visit(&oracle, line->time, 0);
        else if (line->verb == TRACE_FILE && line->disk == disk->subject)
            g_hash_table_add(
                files, g_memdup2(&(struct file){.number = line->subject, .floor = line->length},
                                 sizeof *file));
        else if (line->verb > TRACE_FILE && file)
            follow(&oracle, file, line);
        /* The first spin-up is paid for as such. */
        if (line->time <= spun_up)
            oracle.usage.spinning = 0;
    }
    account(&oracle, capacity);
}

struct sim_result bound_of(const struct workload *workload, const struct sim_setup *setup)
{
    struct sim_result result = {.elapsed = workload_duration(workload)};

    for (unsigned i = 0; i < workload->lines->len; i++)
        if (workload_line(workload, i)->verb == TRACE_DISK)
            add_disk(workload, workload_line(workload, i), setup->cache_size + setup->ram_size,
                     &result);
    return result;
}
