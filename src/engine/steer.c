/* Status, flush and sleep. */
#include "engine/background/scan.h"
#include "engine/core/pending.h"
#include "engine/core/request.h"
#include "engine/drain/drain.h"

static GArray *copy_problems(const GArray *problems)
{
    GArray *copy = problems_create();

    for (unsigned i = 0; i < problems->len; i++) {
        const struct engine_problem *problem = &g_array_index(problems, struct engine_problem, i);

        problems_add(copy, problem->path, problem->detail);
    }
    return copy;
}

void engine_get_status(struct engine *engine, struct engine_status *status)
{
    struct catalog *catalog = engine->catalog;
    struct power_state power = power_get(engine->disk);

    engine_lock(engine);
    *status = (struct engine_status){
        .source = engine->config.source,
        .cache_dir = engine->config.cache_dir,
        .policy = engine->config.policy.name,
        .flash_present =
            engine->cache && !catalog->store_failed && journal_failure(engine->journal) == 0,
        .writing_through = engine->changes.route != ROUTE_JOURNAL,
        .scanning = scan_has_work(engine) || engine->scan.worker.busy,
        .cache_size = engine->config.cache_size,
        .cache_used =
            engine->cache ? catalog_flash_used(catalog) + journal_size(engine->journal) : 0,
        .cached_bytes = engine->cache ? catalog->stored_bytes : ram_bytes(catalog->ram),
        .ram_size = engine->config.ram_size,
        .ram_bytes = ram_bytes(catalog->ram),
        .dirty_bytes = engine->pending.dirty_bytes,
        .pending_changes = engine->pending.count,
        .hits = engine->hits,
        .misses = engine->misses,
        .drains = engine->drain.completed,
        .reconfigurations = engine->fill.runs,
        .disk = {disk_traits(engine->disk)->device_name, power.asleep, clock_now() - power.since,
                 power.spin_ups},
        .refused = copy_problems(engine->drain.refused),
        .conflicts = copy_problems(engine->drain.conflicts),
    };
    engine_unlock(engine);
}

void engine_free_status(struct engine_status *status)
{
    g_clear_pointer(&status->refused, g_array_unref);
    g_clear_pointer(&status->conflicts, g_array_unref);
}

int engine_flush(struct engine *engine, struct error *error)
{
    struct request request;

    request_begin(&request, engine, NULL, "a flush");
    request_await_drain(&request);
    int rc = drain_outcome(engine, error);
    /* With the turn held the disk cannot fall asleep, and need not be woken if it has. */
    request_take_turn(&request);
    if (rc == 0 && engine->changes.route == ROUTE_DISK && !power_get(engine->disk).asleep) {
        engine_unlock(engine);
        rc = disk_sync(&request.errand);
        engine_lock(engine);
        if (rc < 0)
            error_set(error, rc, "cannot sync the disk: %s", strerror(-rc));
    }
    return request_end(&request, rc);
}

int engine_sleep(struct engine *engine, struct error *error)
{
    engine_lock(engine);
    uint64_t asked = ++engine->epoch.sleeps_asked;
    engine_wake(&engine->epoch.worker);
    while (engine->epoch.sleeps_answered < asked)
        pthread_cond_wait(&engine->progress, &engine->lock);
    int rc = engine->epoch.sleep_error;
    engine_unlock(engine);
    if (rc < 0)
        error_set(error, rc, "cannot sync the disk, so it is left running: %s", strerror(-rc));
    return rc;
}
