#include "engine/core/budget.h"

#include "base/log.h"
#include "catalog/checked_vfs.h"
#include "ecd/wear_file.h"

/* The most that a crash leaves uncounted. */
#define SAVE_EVERY (64 * MIB)

static int64_t date(void)
{
    return clock_wall().tv_sec * SECOND;
}

static uint64_t written_by_process(const struct engine *engine)
{
    uint64_t written = store_written(engine->catalog->store) + checked_vfs_written();

    for (unsigned i = 0; i < engine->spindles->len; i++)
        written += journal_written(engine_spindle(engine, i)->journal);
    return written;
}

bool budget_wants_saving(const struct engine *engine)
{
    return engine->wear.counts.total - engine->wear.saved >= SAVE_EVERY;
}

void budget_count(struct engine *engine)
{
    if (engine->wear.budget == 0)
        return;
    uint64_t written = written_by_process(engine);
    int64_t now = date();

    wear_note(&engine->wear.counts, written - engine->wear.counted, now);
    engine->wear.counted = written;
    if (budget_wants_saving(engine))
        engine_wake(&engine->fill.worker);

    bool is_exhausted = !wear_allows_changes(&engine->wear.counts, engine->wear.budget, now);
    if (is_exhausted == engine->wear.is_exhausted)
        return;
    engine->wear.is_exhausted = is_exhausted;
    for (unsigned i = 0; i < engine->spindles->len; i++)
        engine_wake(&engine_spindle(engine, i)->epoch.worker);
}

uint64_t budget_used(struct engine *engine)
{
    budget_count(engine);
    return wear_of_last_day(&engine->wear.counts, date());
}

bool budget_allows_caching(struct engine *engine)
{
    budget_count(engine);
    return wear_allows_caching(&engine->wear.counts, engine->wear.budget, date());
}

void budget_attach(struct engine *engine)
{
    engine->wear.is_too_new = wear_file_read(engine->flash.cache->fd, &engine->wear.counts) < 0;
    if (engine->wear.is_too_new)
        log_warning("a newer release wrote %s/wear; it is left alone, and wear is counted for this "
                    "mount only",
                    engine->flash.cache->path);
    engine->wear.saved = engine->wear.counts.total;
    engine->wear.counted = written_by_process(engine);
    engine->wear.budget = wear_budget(engine->config.flash_budget, engine->flash.size);
}

void budget_save(struct engine *engine)
{
    /* Like a write to the store, this keeps the flash from being let go. */
    while (engine->fill.storing)
        pthread_cond_wait(&engine->progress, &engine->lock);
    budget_count(engine);

    struct wear counts = engine->wear.counts;
    bool has_changed = counts.total != engine->wear.saved;
    engine->wear.saved = counts.total;
    if (!has_changed || engine->flash.failed || engine->wear.is_too_new)
        return;
    int dir = engine->flash.cache->fd;
    engine->fill.storing = true;
    engine_unlock(engine);
    /* If this fails, the counts go on in RAM, and the journal is the judge of the flash. */
    wear_file_write(dir, &counts);
    engine_lock(engine);
    engine->fill.storing = false;
    pthread_cond_broadcast(&engine->progress);
}

void budget_detach(struct engine *engine)
{
    budget_save(engine);
    while (engine->fill.storing)
        pthread_cond_wait(&engine->progress, &engine->lock);
    engine->wear.counts = (struct wear){0};
    engine->wear.saved = engine->wear.budget = 0;
    engine->wear.is_exhausted = false;
}
