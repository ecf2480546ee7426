#include "hintd/run.h"

#include "base/clock.h"

#define MOMENTS_PER_MIN_RUN 12

/* How many spans back to look for one that a read joins: a file may have several readers. */
#define JOIN_DEPTH 4

/* The daemon's threads may note two requests of one read-ahead in the wrong order. */
#define REORDER_TIME (100 * MILLISECOND)

/* What the allocator, the hash table and an empty array take for each file. */
#define FILE_OVERHEAD 128

static const struct period no_period = {INT64_MAX, INT64_MIN};

struct run *run_create(int64_t start, int64_t min_run)
{
    struct run *run = g_new0(struct run, 1);

    run->start = start;
    run->min_run = min_run;
    run->active = no_period;
    run->by_path = g_hash_table_new(g_str_hash, g_str_equal);
    run->bytes = sizeof *run;
    return run;
}

static size_t file_bytes(const struct run_file *file)
{
    return sizeof *file + FILE_OVERHEAD + strlen(file->path) +
           file->spans->len * sizeof(struct span);
}

static void drop_oldest_file(struct run *run)
{
    struct run_file *file = g_queue_pop_head_link(&run->files)->data;

    run->bytes -= file_bytes(file);
    g_hash_table_remove(run->by_path, file->path);
    g_array_unref(file->spans);
    g_free(file->path);
    g_free(file);
}

void run_destroy(struct run *run)
{
    while (run->files.length)
        drop_oldest_file(run);
    g_hash_table_unref(run->by_path);
    g_free(run);
}

static struct run_file *use_file(struct run *run, const char *path)
{
    struct run_file *file = g_hash_table_lookup(run->by_path, path);

    if (file) {
        g_queue_unlink(&run->files, &file->link);
    } else {
        file = g_new(struct run_file, 1);
        *file = (struct run_file){.path = g_strdup(path),
                                  .spans = g_array_new(FALSE, FALSE, sizeof(struct span)),
                                  .read = no_period,
                                  .changed = no_period,
                                  .link.data = file};
        g_hash_table_insert(run->by_path, file->path, file);
        run->bytes += file_bytes(file);
    }
    g_queue_push_tail_link(&run->files, &file->link);
    return file;
}

static void extend(struct period *period, const struct span *span)
{
    period->first = MIN(period->first, span->first);
    period->last = MAX(period->last, span->last);
}

static bool join(struct span *earlier, const struct span *later)
{
    if (later->offset + later->length == earlier->offset &&
        later->first - earlier->first <= REORDER_TIME)
        earlier->offset = later->offset;
    else if (earlier->offset + earlier->length != later->offset)
        return false;
    earlier->length += later->length;
    earlier->last = MAX(earlier->last, later->last);
    return true;
}

static void add_span(GArray *spans, const struct span *span)
{
    if (spans->len == FILE_SPANS_MAX)
        g_array_remove_range(spans, 0, FILE_SPANS_MAX / 2);
    g_array_append_val(spans, *span);

    /* A read that fills a hole joins one neighbour, and the two then join the other. */
    for (guint later = spans->len - 1, earlier = later;
         earlier > 0 && later - earlier < JOIN_DEPTH;) {
        earlier--;
        if (join(&g_array_index(spans, struct span, earlier),
                 &g_array_index(spans, struct span, later))) {
            g_array_remove_index(spans, later);
            later = earlier;
        }
    }
}

/* Times come out of order, as one access may last beyond the start of the next. */
static void note_moment(struct run *run, int64_t time)
{
    for (unsigned i = 0; i < run->moment_count; i++)
        if (ABS(time - run->moments[i]) <= run->min_run / MOMENTS_PER_MIN_RUN)
            return;
    if (run->moment_count < RUN_MOMENTS_NEEDED)
        run->moments[run->moment_count++] = time;
}

void run_note(struct run *run, const struct access *access)
{
    struct run_file *file = use_file(run, access->path);
    struct span span = access->span;

    extend(&run->active, &span);
    note_moment(run, span.first);
    note_moment(run, span.last);
    file->size = access->size;
    if (access->kind != ACCESS_READ) {
        extend(&file->changed, &span);
        file->created |= access->kind == ACCESS_CREATE;
        file->bytes_written += span.length;
    } else if (span.offset < file->size && span.length > 0) {
        /* The kernel rounds reads up, past the end too. */
        span.length = MIN(span.length, file->size - span.offset);
        extend(&file->read, &span);
        run->bytes -= file_bytes(file);
        add_span(file->spans, &span);
        run->bytes += file_bytes(file);
    }
    while (run->files.length > RUN_FILES_MAX || run->bytes > RUN_BYTES_MAX)
        drop_oldest_file(run);
}

bool run_is_worth_learning(const struct run *run, int64_t end)
{
    return end - run->start >= run->min_run && run->moment_count == RUN_MOMENTS_NEEDED &&
           run->active.last - run->active.first >= run->min_run / 2;
}
