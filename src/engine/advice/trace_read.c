/* Waiting for a trace's entries, and copying them out. */
#include "engine/advice/trace_state.h"

static uint64_t end_of_named(struct trace *trace)
{
    const struct run *run = g_queue_peek_head(&trace->unnamed);

    return run ? MAX(run->first_position, trace->first) : trace->next;
}

static bool was_erased(const struct trace *trace, uint64_t cursor)
{
    return cursor != 0 && cursor < trace->erased_at;
}

static void await(struct trace *trace, uint64_t cursor, int64_t deadline)
{
    while (!trace->readers_released && !was_erased(trace, cursor)) {
        uint64_t from = MAX(cursor, trace->first);
        uint64_t end = end_of_named(trace);
        int64_t until = deadline;

        if (from < end && (trace->urgent >= from || end - from >= TRACE_BATCH_MAX))
            return;
        if (from < end)
            until = MIN(until, trace_entry(trace, from)->time + TRACE_GRAIN);
        if (until <= clock_now())
            return;
        trace->reader_is_idle |= from >= end;
        clock_wait_until(&trace->news, &trace->lock, until);
    }
}

static void clear_run(void *element)
{
    program_free(((struct trace_run *)element)->program);
}

/* `places` has, for each run in the batch, its index plus 1. */
static void copy_entry(struct trace *trace, const struct trace_access *entry, GHashTable *places,
                       struct trace_batch *batch)
{
    struct run *run = g_hash_table_lookup(trace->runs, &entry->run);
    unsigned place = GPOINTER_TO_UINT(g_hash_table_lookup(places, run));

    if (place == 0) {
        struct trace_run copy = run->shown;

        copy.program = program_copy(copy.program);
        copy.end = NEVER;
        g_array_append_val(batch->runs, copy);
        place = batch->runs->len;
        g_hash_table_insert(places, run, GUINT_TO_POINTER(place));
    }
    if (entry->kind == ACCESS_RUN_END)
        g_array_index(batch->runs, struct trace_run, place - 1).end = entry->time;
    else
        g_array_append_val(batch->accesses, *entry);
}

void trace_read(struct trace *trace, uint64_t cursor, int64_t deadline, struct trace_batch *batch)
{
    g_autoptr(GHashTable) places = g_hash_table_new(NULL, NULL);

    *batch = (struct trace_batch){
        .runs = g_array_new(FALSE, FALSE, sizeof(struct trace_run)),
        .accesses = g_array_sized_new(FALSE, FALSE, sizeof(struct trace_access), TRACE_BATCH_MAX),
        .paths = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free),
    };
    g_array_set_clear_func(batch->runs, clear_run);

    pthread_mutex_lock(&trace->lock);
    if (cursor > trace->next)
        cursor = 0;
    trace_end_runs(trace);
    await(trace, cursor, deadline);
    batch->erased = was_erased(trace, cursor);
    batch->overflowed = MAX(cursor, trace->erased_at) < trace->first;

    uint64_t from = MAX(cursor, trace->first);
    uint64_t end = MAX(from, end_of_named(trace));
    batch->more = end - from > TRACE_BATCH_MAX;
    batch->cursor = MIN(end, from + TRACE_BATCH_MAX);
    for (uint64_t position = from; position < batch->cursor; position++)
        copy_entry(trace, trace_entry(trace, position), places, batch);
    trace->delivered = MAX(trace->delivered, batch->cursor);
    pthread_mutex_unlock(&trace->lock);
}

void trace_batch_clear(struct trace_batch *batch)
{
    g_clear_pointer(&batch->paths, g_hash_table_unref);
    g_clear_pointer(&batch->runs, g_array_unref);
    g_clear_pointer(&batch->accesses, g_array_unref);
}

void trace_release_readers(struct trace *trace)
{
    pthread_mutex_lock(&trace->lock);
    trace->readers_released = true;
    pthread_cond_broadcast(&trace->news);
    pthread_mutex_unlock(&trace->lock);
}
