#include "engine/setup/journals.h"

#include <unistd.h>

#include "base/log.h"
#include "ecd/claim.h"
#include "engine/core/logbook.h"
#include "engine/core/pending.h"
#include "engine/core/route.h"
#include "engine/drain/checkpoint.h"
#include "engine/drain/drain.h"

uint64_t journals_key(const struct spindle *spindle)
{
    return spindle->top_id == ROOT_ID ? 0 : spindle->top_id;
}

int journals_open(struct spindle *spindle, const struct cache_dir *cache, const char *identity,
                  uint64_t *id, struct error *error)
{
    struct error cause;
    int dir = cache_dir_open_disk(cache, journals_key(spindle));
    int rc = dir < 0
                 ? dir
                 : journal_attach(spindle->journal, dir, "journal", *id, spindle->journal_limit);

    if (dir >= 0)
        close(dir);
    if (rc < 0)
        return error_set(error, rc, "cannot open the journal in %s: %s", cache->path,
                         strerror(-rc));
    rc = journal_check_format(spindle->journal, &cause);
    if (rc < 0)
        return error_set(error, rc, "cannot use the cache in %s: %s", cache->parent, cause.text);
    *id = journal_id(spindle->journal);
    return identity && !spindle->claimed ? logbook_find_fallback(spindle, identity, error) : 0;
}

void journals_close(struct spindle *spindle)
{
    journal_detach(spindle->journal);
    engine_lock(spindle->engine);
    if (!spindle->claimed)
        g_clear_pointer(&spindle->fallback, journal_free);
    engine_unlock(spindle->engine);
}

int journals_replay(struct spindle *spindle, const struct cache_dir *cache, struct replay *replay,
                    struct error *error)
{
    *replay = (struct replay){.apply = drain_replay, .context = spindle};
    engine_lock(spindle->engine);
    int rc = journal_replay(logbook_current(spindle), replay);
    engine_unlock(spindle->engine);
    if (rc < 0)
        error_set(error, rc, "cannot read the journal in %s: %s", cache->path, strerror(-rc));
    return rc;
}

int journals_check_claim(struct spindle *spindle, const struct cache_dir *cache,
                         struct error *error)
{
    const char *state = spindle->engine->config.state_dir;
    struct label claim = {0};
    int rc = claim_read(state, disk_traits(spindle->disk)->identity, &claim, error);
    bool is_here = rc > 0 && cache && claim.cache_id == journal_id(spindle->journal) &&
                   journal_exists(spindle->journal);

    if (rc > 0 && !is_here && spindle->engine->started)
        rc = error_set(error, -EBUSY,
                       "changes to %s are waiting for the flash that was at %s; put that one back",
                       spindle->path, claim.cache_path);
    else if (rc > 0 && !is_here)
        rc =
            error_set(error, -EBUSY,
                      "%s was not unmounted cleanly, and the flash that was at %s may hold changes "
                      "that the disk lacks; put it back and mount with cache=%s, or give them up "
                      "with 'exces discard --lost --state %s %s'",
                      spindle->path, claim.cache_path, claim.cache_path, state, spindle->path);
    label_clear(&claim);
    return rc;
}

static int refuse_unknown(const struct spindle *spindle, const struct cache_dir *cache,
                          struct error *error)
{
    return error_set(error, -EPERM,
                     "the journal in %s holds changes that this host's state in %s does not "
                     "know of; list them with 'exces check %s', then apply them with 'exces "
                     "recover' or give them up with 'exces discard'",
                     cache->parent, spindle->engine->config.state_dir, cache->parent);
}

int journals_vet(struct spindle *spindle, const struct cache_dir *cache, struct error *error)
{
    int has_claim = journals_check_claim(spindle, cache, error);
    struct replay replay;

    /* Flash that returns to the mount that it left has nothing to tell: the deltas are current. */
    if (has_claim < 0 || spindle->claimed)
        return MIN(has_claim, 0);
    if (!has_claim || spindle->engine->started) {
        int content = journal_peek(logbook_current(spindle));

        if (content < 0)
            return error_set(error, content, "cannot read the journal in %s: %s", cache->path,
                             strerror(-content));
        return content == JOURNAL_CHANGES ? refuse_unknown(spindle, cache, error) : 0;
    }

    int rc = journals_replay(spindle, cache, &replay, error);
    if (rc == 0 && replay.damage->len > 0)
        rc = error_set(error, -EBADMSG,
                       "the journal in %s is damaged; 'exces check %s' names the files, and "
                       "'exces recover --salvage %s' applies what is left",
                       cache->parent, cache->parent, cache->parent);
    g_array_unref(replay.damage);
    spindle->claimed = rc == 0;
    spindle->claimed_id = journal_id(spindle->journal);
    return rc;
}

static int make_writable(struct spindle *spindle, const struct label *label)
{
    struct engine *engine = spindle->engine;
    int dir = cache_dir_open_disk(engine->flash.cache, journals_key(spindle));
    int rc;

    for (bool shrunk = true; shrunk;) {
        rc = dir < 0 ? dir : cache_dir_write_label(dir, label);
        if (rc == 0)
            rc = journal_claim_spare(spindle->journal);
        engine_lock(engine);
        shrunk = rc == -ENOSPC && catalog_shrink(engine->catalog);
        engine_unlock(engine);
    }
    if (dir >= 0)
        close(dir);
    return rc;
}

/* Begins the log on flash anew, with whatever is pending. */
static int restart_log(struct spindle *spindle)
{
    int rc = spindle->claimed ? 0 : journal_erase(spindle->journal);

    engine_lock(spindle->engine);
    if (rc == 0 && !spindle->drain.plan) {
        route_pause(spindle);
        checkpoint_and_resume(spindle);
    }
    engine_unlock(spindle->engine);
    return rc < 0 ? rc : journal_failure(spindle->journal);
}

int journals_start(struct spindle *spindle, struct error *error)
{
    struct engine *engine = spindle->engine;
    const struct disk_traits *traits = disk_traits(spindle->disk);
    const struct label label = {journal_id(spindle->journal), engine->flash.cache->parent,
                                spindle->path, traits->identity};
    bool buffers = !engine->config.write_through && !engine->config.read_only && traits->can_buffer;
    bool recovers = spindle->claimed && !engine->started;

    if (!traits->can_buffer && !engine->config.write_through)
        log_warning("changes cannot be buffered for the filesystem of %s; they go straight to it",
                    spindle->path);
    int rc = make_writable(spindle, &label);
    /* Recovery goes ahead however the flash behaves. */
    if (recovers)
        rc = journal_resume(logbook_current(spindle));
    else if (rc == 0 && (buffers || spindle->claimed))
        rc = restart_log(spindle);

    engine_lock(engine);
    if (rc < 0)
        engine_note_flash_failure(engine, rc);
    if (!spindle->claimed)
        g_clear_pointer(&spindle->fallback, journal_free);
    bool claims = rc == 0 && (buffers || spindle->claimed);
    engine_unlock(engine);

    rc = claims ? claim_write(engine->config.state_dir, &label, error) : 0;
    engine_lock(engine);
    if (claims && rc == 0) {
        spindle->claimed = true;
        spindle->claimed_id = label.cache_id;
    }
    engine_unlock(engine);
    return rc;
}
