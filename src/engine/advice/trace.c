/* The ring, and noting accesses in it. */
#include <unistd.h>

#include "base/thread.h"
#include "engine/advice/trace_state.h"

static void free_run(void *element)
{
    program_free(((struct run *)element)->shown.program);
    g_free(element);
}

struct trace *trace_create(void)
{
    struct trace *trace = g_new0(struct trace, 1);

    pthread_mutex_init(&trace->lock, NULL);
    clock_cond_init(&trace->namer_wake);
    clock_cond_init(&trace->news);
    trace->first = trace->next = trace->erased_at = 1;
    trace->runs = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, free_run);
    trace->live = g_hash_table_new(g_int64_hash, g_int64_equal);
    return trace;
}

void trace_start(struct trace *trace)
{
    pthread_mutex_lock(&trace->lock);
    if (!trace_is_on(trace)) {
        trace->ring = g_new0(struct trace_access, TRACE_RING_SIZE);
        thread_start(&trace->namer, "namer", trace_run_namer, trace);
        atomic_store(&trace->is_on, true);
    }
    pthread_mutex_unlock(&trace->lock);
}

bool trace_is_on(const struct trace *trace)
{
    return atomic_load(&trace->is_on);
}

void trace_destroy(struct trace *trace)
{
    pthread_mutex_lock(&trace->lock);
    trace->stopping = true;
    pthread_cond_signal(&trace->namer_wake);
    pthread_mutex_unlock(&trace->lock);
    if (trace_is_on(trace))
        pthread_join(trace->namer, NULL);
    g_queue_clear(&trace->unnamed);
    g_queue_clear(&trace->ended);
    g_hash_table_unref(trace->live);
    g_hash_table_unref(trace->runs);
    g_free(trace->ring);
    g_free(trace);
}

void trace_erase(struct trace *trace)
{
    pthread_mutex_lock(&trace->lock);
    for (; trace->first < trace->next; trace->first++)
        *trace_entry(trace, trace->first) = (struct trace_access){0};
    /* Skipping a position tells the cursors from before from those after. */
    trace->first = trace->erased_at = ++trace->next;
    g_queue_clear(&trace->unnamed);
    g_queue_clear(&trace->ended);
    g_hash_table_remove_all(trace->live);
    g_hash_table_remove_all(trace->runs);
    pthread_cond_broadcast(&trace->news);
    pthread_mutex_unlock(&trace->lock);
}

uint64_t trace_append(struct trace *trace, const struct trace_access *access)
{
    if (trace->next - trace->first == TRACE_RING_SIZE)
        trace->first++;
    *trace_entry(trace, trace->next) = *access;
    if (trace->reader_is_idle || trace->next == trace->delivered + TRACE_BATCH_MAX)
        pthread_cond_broadcast(&trace->news);
    trace->reader_is_idle = false;
    return trace->next++;
}

/* Read-ahead is served by several threads, so neighbours may come in either order. */
static bool join(struct trace_access *earlier, const struct trace_access *access)
{
    if (earlier->run != access->run || earlier->kind != access->kind ||
        access->time - earlier->time > TRACE_GRAIN ||
        (earlier->offset + earlier->length != access->offset &&
         access->offset + access->length != earlier->offset))
        return false;
    earlier->offset = MIN(earlier->offset, access->offset);
    earlier->length += access->length;
    earlier->size = access->size;
    earlier->last_time = access->time;
    return true;
}

static struct run *find_last_user(struct trace *trace, const struct trace_access *latest)
{
    struct run *run = latest ? g_hash_table_lookup(trace->runs, &latest->run) : NULL;

    return run && run->shown.end == NEVER ? run : NULL;
}

void trace_note(struct trace *trace, pid_t pid, uid_t uid, struct trace_access access)
{
    pid_t group = pid > 0 ? getpgid(pid) : 0;

    pthread_mutex_lock(&trace->lock);
    uint64_t *recent = &trace->recent[access.node % TRACE_RECENT_SIZE];
    struct trace_access *latest = *recent >= trace->first ? trace_entry(trace, *recent) : NULL;
    if (latest && latest->node != access.node)
        latest = NULL;
    access.time = access.last_time = clock_now();
    struct run *run =
        group > 0 ? trace_find_run(trace, group, uid, access.time) : find_last_user(trace, latest);
    if (run) {
        access.run = run->shown.id;
        if (!latest || *recent < trace->delivered || !join(latest, &access))
            *recent = trace_append(trace, &access);
        trace_note_activity(trace, access.time);
    }
    pthread_mutex_unlock(&trace->lock);
}
