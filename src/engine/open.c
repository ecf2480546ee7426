#include "engine/open.h"

#include "base/units.h"
#include "ecd/claim.h"
#include "engine/core/files.h"
#include "engine/core/locate.h"
#include "engine/core/pending.h"
#include "engine/drain/drain.h"

/* A daemon lets go of SOURCE a moment after umount returns. */
#define UNMOUNT_GRACE (2 * SECOND)

int open_source(struct engine *engine, struct error *error)
{
    const char *source = engine->config.source;
    int rc = disk_open(source, &engine->disk, error);

    if (rc < 0)
        return rc;
    const struct label *label = engine->cache ? &engine->cache->label : NULL;
    if (label && label->source_identity &&
        strcmp(label->source_identity, disk_traits(engine->disk)->identity) != 0) {
        bool same_path = strcmp(label->source_path, source) == 0;

        return error_set(error, -EINVAL, "the cache in %s belongs to another SOURCE, %s%s; %s",
                         engine->config.cache_dir, same_path ? "which was also at " : "",
                         label->source_path,
                         same_path ? "mount that disk there again, or name another cache directory"
                                   : "name another cache directory");
    }
    for (int64_t deadline = clock_now() + UNMOUNT_GRACE; disk_lock(engine->disk) < 0;
         g_usleep(20000))
        if (clock_now() > deadline)
            return error_set(error, -EBUSY,
                             "SOURCE %s is in use by another EXCES mount; unmount that one, and "
                             "let it finish draining",
                             source);
    engine->watcher = watcher_create();
    return 0;
}

void open_catalog(struct engine *engine, bool on_flash)
{
    struct catalog_config config = {.ram_size = engine->config.ram_size,
                                    .policy = engine->config.policy};

    if (on_flash) {
        config.dir = engine->cache->path;
        config.dir_fd = engine->cache->fd;
        config.flash_size = engine->config.cache_size - engine->journal_limit;
    }
    engine->catalog = catalog_open(&config);
}

int open_journal(struct engine *engine, struct error *error)
{
    struct error cause;
    int rc = journal_open(engine->cache->fd, engine->cache->label.cache_id, engine->journal_limit,
                          &engine->journal);

    if (rc < 0)
        return error_set(error, rc, "cannot open the journal in %s: %s", engine->cache->path,
                         strerror(-rc));
    rc = journal_check_format(engine->journal, &cause);
    if (rc < 0)
        return error_set(error, rc, "cannot use the cache in %s: %s", engine->config.cache_dir,
                         cause.text);
    return 0;
}

int open_replay(struct engine *engine, struct replay *replay, struct error *error)
{
    *replay = (struct replay){.apply = drain_replay, .context = engine};
    engine_lock(engine);
    int rc = journal_replay(engine->journal, replay);
    engine_unlock(engine);
    if (rc < 0)
        error_set(error, rc, "cannot read the journal in %s: %s", engine->cache->path,
                  strerror(-rc));
    return rc;
}

int open_root(struct engine *engine, struct error *error)
{
    const struct errand errand = {.disk = engine->disk, .operation = "mounting"};
    struct description description;
    int handle = disk_resolve(&errand, "");
    int rc = handle < 0 ? handle : disk_describe(&errand, handle, "", false, &description);

    disk_release(&errand, handle);
    if (rc < 0)
        return error_set(error, rc, "cannot read SOURCE %s: %s", engine->config.source,
                         strerror(-rc));
    /* The journal's anchors must describe a disk that is durable. */
    if (engine->journal)
        disk_sync(&errand);
    engine_lock(engine);
    struct node *root = nodes_get(engine->catalog, ROOT_ID);
    if (!root)
        root = nodes_create(engine->catalog, ROOT_ID, &description.attr, &description.stamp);
    if (!root->delta)
        locate_adopt(engine, root, &description);
    node_save(engine->catalog, root);
    description_clear(&description);
    engine_unlock(engine);
    return 0;
}

void open_abandon(struct engine *engine)
{
    if (engine->catalog) {
        engine_lock(engine);
        drain_forget(engine);
        engine_unlock(engine);
    }
    engine_free(engine);
}

int close_journal(struct engine *engine, struct error *error)
{
    struct request request;
    int rc = 0;

    request_begin(&request, engine, NULL, "unmounting");
    engine->stopping = true;
    if (!pending_is_empty(engine)) {
        drain_run(engine);
        rc = drain_outcome(engine, error);
    }
    bool drained = pending_is_empty(engine);
    drain_forget(engine);
    files_close_all(&request);
    request_end(&request, 0);

    int synced = power_get(engine->disk).asleep ? 0 : disk_sync(&request.errand);
    if (rc == 0 && synced < 0)
        rc = error_set(error, synced, "cannot sync SOURCE %s: %s", engine->config.source,
                       strerror(-synced));
    if (!engine->claimed)
        return rc;
    if (!drained) {
        journal_sync_and_note(engine->journal);
        return rc < 0 ? rc : error_set(error, -EIO, "changes remain in the journal; mount again");
    }
    /* In this order, a claim without a journal always means that a journal was lost. */
    int released =
        claim_remove(engine->config.state_dir, disk_traits(engine->disk)->identity, error);
    if (released == 0)
        journal_erase(engine->journal);
    return rc < 0 ? rc : released;
}
