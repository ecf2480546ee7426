/* Mounting and unmounting. */
#include "engine/engine.h"

#include <sys/stat.h>

#include "base/log.h"
#include "base/units.h"
#include "ecd/claim.h"
#include "engine/background/epoch.h"
#include "engine/core/pending.h"
#include "engine/drain/drain.h"
#include "engine/open.h"

#define JOURNAL_SIZE_MAX (4 * GIB)

static void share_out_flash(struct engine *engine)
{
    uint64_t room = cache_dir_room(engine->cache);

    if (engine->config.cache_size == 0)
        engine->config.cache_size = MAX(room / 10 * 9, ENGINE_MIN_CACHE_SIZE);
    if (engine->config.cache_size > room) {
        g_autofree char *size = units_format_size(room);

        log_warning("there is room for only %s in %s", size, engine->config.cache_dir);
        engine->config.cache_size = MAX(room / 10 * 9, ENGINE_MIN_CACHE_SIZE);
    }
    engine->journal_limit = MIN(engine->config.cache_size / 4, JOURNAL_SIZE_MAX);
}

static int refuse_missing_journal(const struct engine *engine, const struct label *claim,
                                  struct error *error)
{
    return error_set(error, -EBUSY,
                     "%s was not unmounted cleanly, and the flash that was at %s may hold changes "
                     "that the disk lacks; put it back and mount with cache=%s, or give them up "
                     "with 'exces discard --lost --state %s %s'",
                     engine->config.source, claim->cache_path, claim->cache_path,
                     engine->config.state_dir, engine->config.source);
}

/* Decides whether the journal that was read may be applied unasked. */
static int vet_journal(struct engine *engine, const struct label *claim,
                       const struct replay *replay, struct error *error)
{
    const char *cache = engine->config.cache_dir;

    if (replay->damage->len > 0)
        return error_set(error, -EBADMSG,
                         "the journal in %s is damaged; 'exces check %s' names the files, and "
                         "'exces recover --salvage %s' applies what is left",
                         cache, cache, cache);
    if (!claim && !pending_is_empty(engine))
        return error_set(error, -EPERM,
                         "the journal in %s holds changes that this host's state in %s does not "
                         "know of; list them with 'exces check %s', then apply them with 'exces "
                         "recover' or give them up with 'exces discard'",
                         cache, engine->config.state_dir, cache);
    return 0;
}

static int take_cache(struct engine *engine, bool has_claim, struct error *error)
{
    const struct engine_config *config = &engine->config;
    const struct disk_traits *traits = disk_traits(engine->disk);
    const struct label label = {journal_id(engine->journal), (char *)config->cache_dir,
                                (char *)config->source, traits->identity};
    bool buffers = !config->write_through && !config->read_only && traits->can_buffer;
    int rc = cache_dir_set_label(engine->cache, &label);

    if (cache_dir_shares_disk(engine->cache, traits->device))
        log_warning("the cache in %s is on the same disk as SOURCE, which therefore cannot sleep; "
                    "put it on flash",
                    config->cache_dir);
    if (!traits->can_buffer && !config->write_through)
        log_warning("changes cannot be buffered for SOURCE's filesystem; they go straight to it");
    engine->claimed = has_claim;
    if (!buffers && !has_claim)
        return 0;
    while (rc == 0 && (rc = journal_claim_spare(engine->journal)) == -ENOSPC &&
           catalog_shrink(engine->catalog))
        rc = 0;
    /* Recovery goes ahead however the flash behaves. */
    if (rc == 0 || has_claim)
        rc = journal_resume(engine->journal);
    if (rc < 0) {
        log_warning("cannot write to the cache in %s (%s); changes go straight to the disk",
                    config->cache_dir, strerror(-rc));
        return 0;
    }
    rc = claim_write(config->state_dir, &label, error);
    engine->claimed = rc == 0 || has_claim;
    return rc;
}

static int open_flash(struct engine *engine, const struct label *claim, struct error *error)
{
    struct replay replay;

    int rc =
        engine->cache ? 0 : cache_dir_open(engine->config.cache_dir, true, &engine->cache, error);
    if (rc < 0)
        return rc;
    share_out_flash(engine);
    rc = catalog_check_version(engine->cache->path, error);
    if (rc == 0)
        rc = open_journal(engine, error);
    if (rc < 0)
        return rc;
    if (claim &&
        (claim->cache_id != journal_id(engine->journal) || !journal_exists(engine->journal)))
        return refuse_missing_journal(engine, claim, error);

    open_catalog(engine, true);
    rc = open_replay(engine, &replay, error);
    if (rc == 0)
        rc = vet_journal(engine, claim, &replay, error);
    g_array_unref(replay.damage);
    return rc < 0 ? rc : take_cache(engine, claim != NULL, error);
}

static int open_parts(struct engine *engine, struct label *claim, struct error *error)
{
    const struct engine_config *config = &engine->config;
    int rc = 0;

    if (config->cache_dir)
        rc = cache_dir_open(config->cache_dir, false, &engine->cache, error);
    if (rc == 0 || rc == -ENOENT || rc == -ENOSPC)
        rc = open_source(engine, error);
    if (rc == 0)
        rc = claim_read(config->state_dir, disk_traits(engine->disk)->identity, claim, error);
    if (rc < 0)
        return rc;
    bool has_claim = rc > 0;
    if (has_claim && !engine->cache)
        return refuse_missing_journal(engine, claim, error);
    rc = config->cache_dir ? open_flash(engine, has_claim ? claim : NULL, error) : 0;
    /* With no changes at stake, flash that has no room even for a directory is done without. */
    if ((rc == -ENOSPC || rc == -EROFS) && !has_claim && !engine->catalog) {
        log_warning("%s; going on without flash", error->text);
        g_clear_pointer(&engine->journal, journal_close);
        g_clear_pointer(&engine->cache, cache_dir_close);
        rc = 0;
    }
    if (rc == 0 && !engine->cache)
        open_catalog(engine, false);
    return rc < 0 ? rc : open_root(engine, error);
}

int engine_open(const struct engine_config *config, struct engine **opened, struct error *error)
{
    struct engine *engine = engine_allocate(config);
    struct label claim = {0};

    /* Files get exactly the modes that are asked for. */
    umask(0);
    int rc = open_parts(engine, &claim, error);
    label_clear(&claim);
    if (rc < 0) {
        open_abandon(engine);
        return rc;
    }
    engine_lock(engine);
    if (!pending_is_empty(engine)) {
        log_notice("recovering the changes that the last mount left in the journal");
        drain_run(engine);
    }
    if (epoch_must_write_through(engine) && pending_is_empty(engine))
        engine->changes.route = ROUTE_DISK;
    engine_unlock(engine);
    *opened = engine;
    return 0;
}

void engine_start(struct engine *engine, const struct engine_listener *listener)
{
    engine->listener = *listener;
    epoch_start(engine);
}

int engine_close(struct engine *engine, struct error *error)
{
    if (engine->cache)
        cache_dir_note_unmounted(engine->cache);
    epoch_stop(engine);
    int rc = close_journal(engine, error);
    engine_free(engine);
    return rc;
}
