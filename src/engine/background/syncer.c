#include "engine/background/syncer.h"

#include "engine/core/state.h"

void *syncer_run(void *argument)
{
    struct engine *engine = argument;

    engine_lock(engine);
    while (!engine->stopping) {
        if (engine->syncer.due > clock_now()) {
            clock_wait_until(&engine->syncer.worker.wake, &engine->lock, engine->syncer.due);
            continue;
        }
        engine->syncer.due = NEVER;
        if (engine->claimed) {
            pthread_mutex_unlock(&engine->lock);
            int rc = journal_sync_and_note(engine->journal);
            engine_lock(engine);
            if (rc < 0)
                engine_wake(&engine->epoch.worker);
        }
        catalog_commit(engine->catalog);
    }
    engine_unlock(engine);
    return NULL;
}
