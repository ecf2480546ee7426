#include "engine/core/state.h"

#include <sched.h>
#include <unistd.h>

#define SYNC_DELAY (3 * SECOND)

static void clear_problem(void *element)
{
    struct engine_problem *problem = element;

    g_free(problem->path);
    g_free(problem->detail);
}

GArray *problems_create(void)
{
    GArray *problems = g_array_new(FALSE, FALSE, sizeof(struct engine_problem));

    g_array_set_clear_func(problems, clear_problem);
    return problems;
}

void problems_add(GArray *problems, const char *path, const char *detail)
{
    struct engine_problem problem = {g_strdup(path), g_strdup(detail)};

    g_array_append_val(problems, problem);
}

struct engine *engine_allocate(const struct engine_config *config)
{
    struct engine *engine = g_new0(struct engine, 1);
    pthread_cond_t *conditions[] = {
        &engine->progress,           &engine->turn.passed,      &engine->changes.unblocked,
        &engine->scan.worker.wake,   &engine->fill.worker.wake, &engine->epoch.worker.wake,
        &engine->syncer.worker.wake,
    };

    engine->config = *config;
    engine->config.source = g_strdup(config->source);
    engine->config.cache_dir = g_strdup(config->cache_dir);
    engine->config.state_dir = g_strdup(config->state_dir);
    engine->config.policy.name = g_intern_string(config->policy.name);
    engine->uid = geteuid();
    pthread_mutex_init(&engine->lock, NULL);
    for (size_t i = 0; i < G_N_ELEMENTS(conditions); i++)
        clock_cond_init(conditions[i]);
    engine->pending.nodes = g_hash_table_new(NULL, NULL);
    engine->pending.spaces = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free);
    engine->pending.since = NEVER;
    engine->drain.refused = problems_create();
    engine->drain.conflicts = problems_create();
    engine->scan.dirs = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    engine->scan.unwatched = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    engine->syncer.due = NEVER;
    return engine;
}

void engine_free(struct engine *engine)
{
    g_clear_pointer(&engine->watcher, watcher_destroy);
    g_clear_pointer(&engine->catalog, catalog_close);
    g_clear_pointer(&engine->journal, journal_close);
    /* SOURCE is let go first: a mount that waits for the cache takes SOURCE next. */
    g_clear_pointer(&engine->disk, disk_close);
    g_clear_pointer(&engine->cache, cache_dir_close);
    g_hash_table_unref(engine->pending.nodes);
    g_hash_table_unref(engine->pending.spaces);
    g_array_unref(engine->drain.refused);
    g_array_unref(engine->drain.conflicts);
    g_array_unref(engine->scan.dirs);
    g_hash_table_unref(engine->scan.unwatched);
    g_free((char *)engine->config.source);
    g_free((char *)engine->config.cache_dir);
    g_free((char *)engine->config.state_dir);
    g_free(engine);
}

void engine_lock(struct engine *engine)
{
    pthread_mutex_lock(&engine->lock);
}

void engine_unlock(struct engine *engine)
{
    catalog_maintain(engine->catalog);
    if (engine->catalog->db.changes > 0)
        engine_sync_soon(engine);
    pthread_mutex_unlock(&engine->lock);
}

void engine_breathe(struct engine *engine, unsigned iteration)
{
    catalog_maintain(engine->catalog);
    if (iteration % 256 != 255)
        return;
    engine_unlock(engine);
    sched_yield();
    engine_lock(engine);
}

void engine_wake(struct worker *worker)
{
    pthread_cond_signal(&worker->wake);
}

void engine_sync_soon(struct engine *engine)
{
    if (engine->syncer.due != NEVER)
        return;
    engine->syncer.due = clock_now() + SYNC_DELAY;
    engine_wake(&engine->syncer.worker);
}

void engine_notify_node(struct engine *engine, const struct node *node, bool data_too)
{
    if (engine->listener.node_changed && (node->lookups > 0 || node->id == ROOT_ID))
        engine->listener.node_changed(engine->listener.context, node->id, data_too);
}

void engine_notify_entry(struct engine *engine, const struct node *dir, const char *name)
{
    if (engine->listener.entry_changed && (dir->lookups > 0 || dir->id == ROOT_ID))
        engine->listener.entry_changed(engine->listener.context, dir->id, name);
}
