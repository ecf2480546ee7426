/* Beginning, naming and ending the runs of a trace. */
#include "engine/advice/leader.h"
#include "engine/advice/trace_state.h"

/* A shell opens a command's redirections between fork and exec, when it still has its own name. */
#define EXEC_PATIENCE      (300 * MILLISECOND)
#define EXEC_LOOK_INTERVAL (5 * MILLISECOND)

/* Ends are looked for ever less often after an access, and then left to trace_look_for_ends. */
#define LOOK_INTERVAL_MIN    (200 * MILLISECOND)
#define LOOKS_FOR            (8 * SECOND)
#define SILENCE_PER_INTERVAL 4

/* The ring must not outlast a run that it refers to. */
static bool drop_oldest_run(struct trace *trace)
{
    struct run *run = g_queue_pop_head(&trace->ended);

    if (!run)
        return false;
    trace->first = MAX(trace->first, run->end_position + 1);
    g_hash_table_remove(trace->runs, &run->shown.id);
    return true;
}

struct run *trace_find_run(struct trace *trace, pid_t group, uid_t uid, int64_t now)
{
    uint64_t key = (uint64_t)uid << 32 | (uint32_t)group;
    struct run *run = g_hash_table_lookup(trace->live, &key);

    if (run || (g_hash_table_size(trace->runs) == TRACE_RUNS_MAX && !drop_oldest_run(trace)))
        return run;
    run = g_new(struct run, 1);
    *run = (struct run){
        .shown = {.id = ++trace->last_run_id, .group = group, .start = now, .end = NEVER},
        .key = key,
        .uid = uid,
        .first_access = now,
        .first_position = trace->next,
    };
    g_hash_table_insert(trace->runs, &run->shown.id, run);
    g_hash_table_insert(trace->live, &run->key, run);
    g_queue_push_tail(&trace->unnamed, run);
    pthread_cond_signal(&trace->namer_wake);
    return run;
}

void trace_end_runs(struct trace *trace)
{
    GHashTableIter iterator;
    void *value;

    g_hash_table_iter_init(&iterator, trace->live);
    while (g_hash_table_iter_next(&iterator, NULL, &value)) {
        struct run *run = value;

        if (!run->is_named || leader_group_exists(run->shown.group))
            continue;
        run->shown.end = clock_now();
        trace->urgent = run->end_position = trace_append(
            trace, &(struct trace_access){
                       .kind = ACCESS_RUN_END, .run = run->shown.id, .time = run->shown.end});
        g_hash_table_iter_remove(&iterator);
        g_queue_push_tail(&trace->ended, run);
        pthread_cond_broadcast(&trace->news);
    }
}

static void take_name(struct trace *trace, struct run *run, struct leader *leader)
{
    if (leader->start > 0)
        run->shown.start = MIN(leader->start, run->first_access);
    if (leader->program) {
        leader->program->uid = run->uid;
        program_free(run->shown.program);
        run->shown.program = g_steal_pointer(&leader->program);
    }
    if (leader->may_change && clock_now() < run->first_access + EXEC_PATIENCE)
        return;
    run->is_named = true;
    g_queue_remove(&trace->unnamed, run);
    trace->urgent = MAX(trace->urgent, run->first_position);
    pthread_cond_broadcast(&trace->news);
}

/* Lets the lock go, during which the trace may be erased. */
static void name_runs(struct trace *trace)
{
    g_autoptr(GArray) waiting = g_array_new(FALSE, FALSE, sizeof(struct trace_run));

    for (GList *at = trace->unnamed.head; at; at = at->next)
        g_array_append_val(waiting, ((struct run *)at->data)->shown);
    for (unsigned i = 0; i < waiting->len; i++) {
        const struct trace_run *copy = &g_array_index(waiting, struct trace_run, i);

        pthread_mutex_unlock(&trace->lock);
        struct leader leader = leader_read(copy->group);
        pthread_mutex_lock(&trace->lock);
        struct run *run = g_hash_table_lookup(trace->runs, &copy->id);
        if (run)
            take_name(trace, run, &leader);
        program_free(leader.program);
    }
}

static int64_t next_look(const struct trace *trace, int64_t now)
{
    int64_t silence = now - trace->last_access;

    if (g_hash_table_size(trace->live) == 0 || silence > LOOKS_FOR)
        return NEVER;
    return (now + silence / SILENCE_PER_INTERVAL) / LOOK_INTERVAL_MIN * LOOK_INTERVAL_MIN +
           LOOK_INTERVAL_MIN;
}

void trace_note_activity(struct trace *trace, int64_t now)
{
    if (now - trace->last_access > LOOK_INTERVAL_MIN * SILENCE_PER_INTERVAL)
        pthread_cond_signal(&trace->namer_wake);
    trace->last_access = now;
}

void trace_look_for_ends(struct trace *trace)
{
    pthread_mutex_lock(&trace->lock);
    trace_end_runs(trace);
    pthread_mutex_unlock(&trace->lock);
}

void *trace_run_namer(void *argument)
{
    struct trace *trace = argument;
    int64_t look_at = NEVER;

    pthread_mutex_lock(&trace->lock);
    while (!trace->stopping) {
        uint64_t last_run_id = trace->last_run_id;

        name_runs(trace);
        int64_t now = clock_now();
        if (look_at <= now)
            trace_end_runs(trace);
        look_at = next_look(trace, now);
        if (!trace->stopping && trace->last_run_id == last_run_id)
            clock_wait_until(&trace->namer_wake, &trace->lock,
                             trace->unnamed.length > 0 ? now + EXEC_LOOK_INTERVAL : look_at);
    }
    pthread_mutex_unlock(&trace->lock);
    return NULL;
}
