#include "sim/workloads/script.h"

#include <math.h>

#include "policy/ghost.h"

#define SEED           2006
#define SIZE_SPREAD    1.0 /* the deviation of a size's logarithm */
#define SUCCESSORS_MAX 64

struct file {
    unsigned disk;
    uint64_t size;
};

static struct file *file_of(const struct script *script, uint64_t number)
{
    return &g_array_index(script->files, struct file, number - 1);
}

static void add_at(struct script *script, int64_t time, struct trace_line line)
{
    /* As fine as a trace's text is. */
    line.time = time / 1000 * 1000;
    g_array_append_val(script->workload->lines, line);
}

static void add(struct script *script, struct trace_line line)
{
    add_at(script, script->now, line);
}

void script_begin(struct script *script)
{
    *script = (struct script){
        .workload = workload_create(),
        .random = g_rand_new_with_seed(SEED),
        .files = g_array_new(FALSE, FALSE, sizeof(struct file)),
    };
}

static int compare_times(gconstpointer a, gconstpointer b)
{
    const struct trace_line *left = a;
    const struct trace_line *right = b;

    return (left->time > right->time) - (left->time < right->time);
}

/* The page cache is LRU, and its read-ahead takes a whole extent at a time. */
static void pass_through_memory(struct script *script, struct ghost *memory, struct trace_line line,
                                GArray *seen)
{
    uint64_t *size = &file_of(script, line.subject)->size;
    uint64_t end = line.offset + line.length;

    if (line.verb == TRACE_WRITE) {
        *size = MAX(*size, end);
        g_array_append_val(seen, line);
    }
    for (uint64_t index = line.offset / EXTENT_SIZE; index < extent_count(end); index++) {
        struct extent_key key = {line.subject, index};
        struct trace_line read = line;

        read.offset = index * EXTENT_SIZE;
        read.length = MIN(*size - read.offset, EXTENT_SIZE);
        bool is_cached = ghost_find(memory, key, NULL);
        if (line.verb == TRACE_READ && !is_cached)
            g_array_append_val(seen, read);
        if (line.verb == TRACE_READ || is_cached || line.offset <= read.offset)
            ghost_add(memory, key, (uint32_t)round_up(read.length, 4 * KIB), 0, script->memory);
    }
}

struct workload *script_finish(struct script *script)
{
    GArray *lines = script->workload->lines;
    struct ghost memory = {0};

    g_array_sort(lines, compare_times);
    add_at(script, MAX(script->now, workload_duration(script->workload)),
           (struct trace_line){.verb = TRACE_END});

    gsize count;
    g_autofree struct trace_line *issued = g_array_steal(lines, &count);
    for (gsize i = 0; i < count; i++) {
        if (issued[i].verb == TRACE_FILE)
            file_of(script, issued[i].subject)->size = issued[i].length;
        if (script->memory > 0 && (issued[i].verb == TRACE_READ || issued[i].verb == TRACE_WRITE))
            pass_through_memory(script, &memory, issued[i], lines);
        else
            g_array_append_val(lines, issued[i]);
    }
    ghost_clear(&memory);
    g_rand_free(script->random);
    g_array_unref(script->files);
    return script->workload;
}

void script_disk(struct script *script, unsigned disk, const struct profile *profile,
                 int64_t timeout)
{
    struct trace_disk settings = {{.timeout = timeout, .profile = *profile}, 24 * HOURS};

    add_at(script, 0,
           (struct trace_line){.verb = TRACE_DISK,
                               .subject = disk,
                               .settings = g_memdup2(&settings, sizeof settings)});
}

uint64_t script_file(struct script *script, unsigned disk, uint64_t size)
{
    g_array_append_vals(script->files, &(struct file){disk, size}, 1);
    add_at(script, 0,
           (struct trace_line){
               .verb = TRACE_FILE, .subject = script->files->len, .disk = disk, .length = size});
    return script->files->len;
}

uint64_t script_size(const struct script *script, uint64_t file)
{
    return file_of(script, file)->size;
}

/* By the method of Box and Muller. */
static double draw_normal(GRand *random)
{
    double radius = sqrt(-2 * log(1 - g_rand_double(random)));

    return radius * cos(2 * G_PI * g_rand_double(random));
}

struct files script_tree(struct script *script, unsigned disk, unsigned count, uint64_t bytes)
{
    struct files files = {script->files->len + 1, count};
    g_autofree double *weights = g_new(double, count);
    double sum = 0;

    for (unsigned i = 0; i < count; i++) {
        weights[i] = exp(SIZE_SPREAD * draw_normal(script->random));
        sum += weights[i];
    }
    for (unsigned i = 0; i < count; i++)
        script_file(script, disk, 1 + (uint64_t)(weights[i] / sum * (double)bytes));
    return files;
}

struct files script_series(struct script *script, unsigned disk, unsigned count, uint64_t bytes)
{
    struct files files = {script->files->len + 1, count};

    for (unsigned i = 0; i < count; i++)
        script_file(script, disk, bytes / count);
    for (unsigned i = 0; i + 1 < count; i++) {
        GArray *successors = g_array_new(FALSE, FALSE, sizeof(uint64_t));

        for (unsigned j = i + 1; j < count && successors->len < SUCCESSORS_MAX; j++)
            g_array_append_vals(successors, &(uint64_t){files.first + j}, 1);
        add_at(script, 0,
               (struct trace_line){
                   .verb = TRACE_NEXT, .subject = files.first + i, .successors = successors});
    }
    return files;
}

int64_t script_between(struct script *script, int64_t least, int64_t most)
{
    return least + (int64_t)(g_rand_double(script->random) * (double)(most - least));
}

uint64_t script_popular(struct script *script, struct files files)
{
    return files.first + (uint64_t)pow(files.count + 1, g_rand_double(script->random)) - 1;
}

static void transfer(struct script *script, enum trace_verb verb, uint64_t file, uint64_t offset,
                     uint64_t length)
{
    for (uint64_t at = offset, next; at < offset + length; at = next) {
        next = MIN(round_up(at + 1, EXTENT_SIZE), offset + length);
        add(script,
            (struct trace_line){.verb = verb, .subject = file, .offset = at, .length = next - at});
    }
}

void script_read(struct script *script, uint64_t file, uint64_t offset, uint64_t length)
{
    transfer(script, TRACE_READ, file, offset, MIN(length, script_size(script, file) - offset));
}

void script_write(struct script *script, uint64_t file, uint64_t offset, uint64_t length)
{
    file_of(script, file)->size = MAX(script_size(script, file), offset + length);
    transfer(script, TRACE_WRITE, file, offset, length);
}

void script_append(struct script *script, uint64_t file, uint64_t length)
{
    script_write(script, file, script_size(script, file), length);
}

void script_read_all(struct script *script, uint64_t file)
{
    script_read(script, file, 0, script_size(script, file));
}

uint64_t script_create(struct script *script, unsigned disk, uint64_t size)
{
    uint64_t file = script_file(script, disk, 0);

    add(script, (struct trace_line){.verb = TRACE_CHANGE, .subject = disk});
    script_append(script, file, size);
    return file;
}

void script_delete(struct script *script, uint64_t file)
{
    add(script, (struct trace_line){.verb = TRACE_CHANGE, .subject = file_of(script, file)->disk});
    add(script, (struct trace_line){.verb = TRACE_DELETE, .subject = file});
}

void script_sync(struct script *script, unsigned disk)
{
    add(script, (struct trace_line){.verb = TRACE_SYNC, .subject = disk});
}

void script_hint(struct script *script, uint64_t file, struct hint hint)
{
    add(script, (struct trace_line){
                    .verb = TRACE_HINT, .subject = file, .hint = g_memdup2(&hint, sizeof hint)});
}

void script_stream(struct script *script, uint64_t file, uint64_t offset, uint64_t end, double rate)
{
    for (uint64_t at = offset; at < end; at += EXTENT_SIZE) {
        uint64_t length = MIN(end - at, EXTENT_SIZE);

        script_read(script, file, at, length);
        script->now += (int64_t)((double)length / rate * SECOND);
    }
}
