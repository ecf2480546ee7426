#include "engine/setup/flash.h"

#include <unistd.h>

#include "base/log.h"
#include "base/mounts.h"
#include "base/units.h"
#include "engine/background/epoch.h"
#include "engine/background/switch.h"
#include "engine/core/budget.h"
#include "engine/core/logbook.h"
#include "engine/core/pending.h"
#include "engine/drain/drain.h"
#include "engine/setup/journals.h"
#include "policy/writeback.h"

/* Each disk's journal needs the least, and names and data need as much again. */
#define ROOM_PER_DISK (2 * JOURNAL_SIZE_MIN)

int flash_check_owner(const struct spindle *spindle, const struct label *label, const char *dir,
                      struct error *error)
{
    if (!label->source_identity ||
        strcmp(label->source_identity, disk_traits(spindle->disk)->identity) == 0)
        return 0;
    bool same_path = strcmp(label->source_path, spindle->path) == 0;
    return error_set(error, -EINVAL, "the cache in %s belongs to another SOURCE, %s%s; %s", dir,
                     same_path ? "which was also at " : "", label->source_path,
                     same_path ? "mount that disk there again, or name another cache directory"
                               : "name another cache directory");
}

int flash_open(struct engine *engine, const char *dir, bool create, struct cache_dir **cache,
               struct error *error)
{
    int rc = cache_dir_open(dir, create, cache, error);

    if (rc < 0)
        return !create && (rc == -ENOENT || rc == -ENOSPC) ? 0 : rc;
    rc = flash_check_owner(engine_spindle(engine, 0), &(*cache)->label, dir, error);
    if (rc < 0)
        g_clear_pointer(cache, cache_dir_close);
    return rc;
}

/* Returns the size of the cache, and sets each journal's share of it. */
static uint64_t share_out(struct engine *engine, const struct cache_dir *cache)
{
    uint64_t room = cache_dir_room(cache);
    uint64_t size = engine->config.cache_size;
    unsigned disks = engine->spindles->len;

    if (size > room) {
        g_autofree char *shown = units_format_size(room);

        log_warning("there is room for only %s in %s", shown, cache->parent);
    }
    if (size == 0 || size > room)
        size = MAX(room / 10 * 9, MAX(ENGINE_MIN_CACHE_SIZE, disks * ROOM_PER_DISK));
    for (unsigned i = 0; i < disks; i++)
        engine_spindle(engine, i)->journal_limit =
            writeback_journal_limit(JOURNAL_AREA, size, disks);
    return size;
}

static void warn_of_absent_disks(const struct engine *engine, const struct cache_dir *cache)
{
    g_autoptr(GArray) keys = cache_dir_list_disks(cache);

    for (unsigned i = 0; i < keys->len; i++) {
        uint64_t key = g_array_index(keys, uint64_t, i);
        bool is_mounted = false;

        for (unsigned j = 0; j < engine->spindles->len; j++)
            is_mounted |= engine_spindle(engine, j)->top_id == key;
        int dir = is_mounted ? -1 : cache_dir_open_disk(cache, key);
        if (dir < 0)
            continue;
        struct journal *journal = journal_new();
        struct label label;
        if (cache_dir_read_label(dir, &label) == 0 &&
            journal_attach(journal, dir, "journal", label.cache_id, GIB) == 0 &&
            journal_peek(journal) == JOURNAL_CHANGES)
            log_warning(
                "the cache holds changes for the disk that was mounted at %s; they are kept "
                "until it is there again when SOURCE is mounted",
                label.source_path);
        label_clear(&label);
        journal_free(journal);
        close(dir);
    }
}

static void let_go(struct engine *engine)
{
    engine_lock(engine);
    engine->catalog->has_store = false;
    while (engine->fill.storing)
        pthread_cond_wait(&engine->progress, &engine->lock);
    catalog_detach(engine->catalog);
    budget_detach(engine);
    struct cache_dir *cache = g_steal_pointer(&engine->flash.cache);
    engine->flash.size = 0;
    engine->flash.failed = engine->flash.leaving = false;
    for (unsigned i = 0; i < engine->spindles->len; i++)
        engine_spindle(engine, i)->holds_cache = false;
    engine_unlock(engine);
    for (unsigned i = 0; i < engine->spindles->len; i++)
        journals_close(engine_spindle(engine, i));
    syncfs(cache->fd);
    cache_dir_close(cache);
}

static void use(struct engine *engine, struct cache_dir *cache, uint64_t size)
{
    uint64_t journals = engine->spindles->len * engine_spindle(engine, 0)->journal_limit;
    g_autofree struct request *requests = g_new(struct request, engine->spindles->len);

    engine_lock(engine);
    /* Halfway through a direct change, a file has new bytes under the stamp that flash knows. */
    for (unsigned i = 0; i < engine->spindles->len; i++) {
        requests[i] = request_for(engine_spindle(engine, i), "new flash");
        request_take_turn(&requests[i]);
    }
    engine->flash.cache = cache;
    engine->flash.size = size;
    budget_attach(engine);
    catalog_attach(engine->catalog, cache->path, cache->fd, size - journals);
    engine_wake(&engine->fill.worker);
    for (unsigned i = 0; i < engine->spindles->len; i++) {
        struct spindle *spindle = engine_spindle(engine, i);

        request_give_turn(&requests[i]);
        spindle->holds_cache = cache_dir_shares_disk(cache, disk_traits(spindle->disk)->device);
        if (spindle->holds_cache)
            log_warning("the cache in %s is on the same disk as %s, which therefore cannot sleep; "
                        "put it on flash",
                        cache->parent, spindle->path);
    }
    engine_unlock(engine);
}

int flash_take(struct engine *engine, struct cache_dir *cache, struct error *error)
{
    unsigned disks = engine->spindles->len;
    uint64_t size = share_out(engine, cache);
    uint64_t id = cache->label.cache_id;
    int rc = catalog_check_version(cache->path, error);

    if (size < disks * ROOM_PER_DISK)
        rc = error_set(error, -EINVAL, "for %u disks cache_size must be at least %uM", disks,
                       (unsigned)(disks * ROOM_PER_DISK / MIB));
    for (unsigned i = 0; rc == 0 && i < disks; i++) {
        struct spindle *spindle = engine_spindle(engine, i);

        rc = journals_open(spindle, cache, disk_traits(spindle->disk)->identity, &id, error);
    }
    for (unsigned i = 0; rc == 0 && i < disks; i++)
        rc = journals_vet(engine_spindle(engine, i), cache, error);
    if (rc < 0) {
        for (unsigned i = 0; i < disks; i++)
            journals_close(engine_spindle(engine, i));
        cache_dir_close(cache);
        return rc;
    }

    warn_of_absent_disks(engine, cache);
    use(engine, cache, size);
    for (unsigned i = 0; rc == 0 && i < disks; i++)
        rc = journals_start(engine_spindle(engine, i), error);
    return rc;
}

/* Has every disk drained and take changes directly. Returns a disk that could not, or NULL. */
static struct spindle *leave_journals(struct engine *engine)
{
    struct spindle *stuck = NULL;

    for (unsigned i = 0; i < engine->spindles->len; i++) {
        engine_spindle(engine, i)->changes.switch_is_futile = false;
        engine_wake(&engine_spindle(engine, i)->epoch.worker);
    }
    for (unsigned i = 0; i < engine->spindles->len; i++) {
        struct spindle *spindle = engine_spindle(engine, i);

        while (spindle->changes.route != ROUTE_DISK && !spindle->changes.switch_is_futile)
            pthread_cond_wait(&spindle->changes.unblocked, &engine->lock);
        if (!pending_is_empty(spindle))
            stuck = spindle;
    }
    return stuck;
}

void flash_release_if_failed(struct engine *engine)
{
    engine_lock(engine);
    bool failed = engine->flash.failed;
    if (failed) {
        leave_journals(engine);
        epoch_hold_all(engine);
    }
    engine_unlock(engine);
    if (!failed)
        return;
    let_go(engine);
    engine_lock(engine);
    epoch_release_all(engine);
    engine_unlock(engine);
}

int flash_eject(struct engine *engine, struct error *error)
{
    flash_release_if_failed(engine);
    if (!engine->flash.cache)
        return error_set(error, -ENODEV, "no flash is attached");

    engine_lock(engine);
    engine->flash.leaving = true;
    struct spindle *stuck = leave_journals(engine);
    int rc = stuck ? drain_outcome(stuck, error) : 0;
    if (stuck && rc == 0)
        rc = error_set(error, -EIO, "changes remain in the journal; try again");
    epoch_hold_all(engine);
    for (unsigned i = 0; rc == 0 && i < engine->spindles->len; i++)
        if (engine_spindle(engine, i)->claimed)
            rc = logbook_release(engine_spindle(engine, i), error);
    engine->flash.leaving = rc == 0;
    engine_unlock(engine);
    if (rc == 0)
        let_go(engine);
    engine_lock(engine);
    epoch_release_all(engine);
    engine_unlock(engine);
    return rc;
}

/* Completes what was waiting for the flash, and has its catalog compared with the disk. */
static void catch_up(struct spindle *spindle)
{
    struct request request = request_for(spindle, "new flash");

    power_note_use(spindle->disk, CAUSE_FLASH, "new flash");
    engine_lock(spindle->engine);
    request_await_drain(&request);
    spindle->changes.disk_until = 0;
    engine_wake(&spindle->epoch.worker);
    while (spindle->changes.route != ROUTE_JOURNAL && !switch_must_write_through(spindle) &&
           spindle->changes.disk_until == 0)
        pthread_cond_wait(&spindle->changes.unblocked, &spindle->engine->lock);
    engine_unlock(spindle->engine);
}

/* A disk that slept through the loss of other flash still has its claim on that. */
static void drop_idle_claim(struct spindle *spindle, const struct cache_dir *cache)
{
    struct request request = request_for(spindle, "new flash");

    engine_lock(spindle->engine);
    if (spindle->claimed && spindle->claimed_id != cache->label.cache_id &&
        pending_is_empty(spindle)) {
        engine_unlock(spindle->engine);
        power_note_use(spindle->disk, CAUSE_FLASH, "new flash");
        engine_lock(spindle->engine);
        request_await_drain(&request);
    }
    engine_unlock(spindle->engine);
}

int flash_attach(struct engine *engine, const char *dir, struct error *error)
{
    const struct engine_config *config = &engine->config;
    struct cache_dir *cache = NULL;

    flash_release_if_failed(engine);
    if (engine->flash.cache)
        return error_set(error, -EBUSY, "the flash at %s is attached; eject that first",
                         engine->flash.cache->parent);
    if (mounts_path_is_within(dir, config->source) ||
        mounts_path_is_within(dir, config->mountpoint))
        return error_set(error, -EINVAL,
                         "%s is inside SOURCE or the mount; name a directory on flash", dir);
    int rc = flash_open(engine, dir, true, &cache, error);
    if (rc < 0)
        return rc;
    for (unsigned i = 0; i < engine->spindles->len; i++)
        drop_idle_claim(engine_spindle(engine, i), cache);

    engine_lock(engine);
    epoch_hold_all(engine);
    engine_unlock(engine);
    rc = flash_take(engine, cache, error);
    engine_lock(engine);
    if (rc == 0 && engine->flash.failed)
        rc = error_set(error, -EIO, "cannot write to the flash at %s", dir);
    if (rc < 0)
        engine_note_flash_failure(engine, rc);
    epoch_release_all(engine);
    engine_unlock(engine);
    for (unsigned i = 0; rc == 0 && i < engine->spindles->len; i++)
        catch_up(engine_spindle(engine, i));
    return rc;
}
