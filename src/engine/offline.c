#include "engine/offline.h"

#include <unistd.h>

#include "base/mounts.h"
#include "ecd/claim.h"
#include "engine/core/logbook.h"
#include "engine/core/pending.h"
#include "engine/drain/drain.h"
#include "engine/drain/losses.h"
#include "engine/setup/flash.h"
#include "engine/setup/journals.h"
#include "engine/setup/spindles.h"

static struct engine *allocate(const struct offline_config *config)
{
    const struct engine_config full = {.source = config->source,
                                       .state_dir = config->state_dir,
                                       .policy = policy_default_config()};
    struct engine *engine = engine_allocate(&full);

    engine_create_catalog(engine, 0);
    return engine;
}

/* All zeros if it is damaged. */
static struct label read_label(const struct cache_dir *cache, uint64_t key)
{
    struct label label = {0};
    int dir = cache_dir_open_disk(cache, key);

    if (dir >= 0) {
        cache_dir_read_label(dir, &label);
        close(dir);
    }
    return label;
}

static void examine(struct spindle *spindle, const struct replay *replay,
                    struct offline_findings *findings)
{
    engine_lock(spindle->engine);
    struct report *report = report_begin(spindle);
    g_autoptr(GArray) changes = report_changes(report);
    g_autoptr(GArray) damage = losses_list(spindle, report, replay->damage);
    report_end(report);
    problems_add_all(findings->changes, spindle, changes, false);
    problems_add_all(findings->damage, spindle, damage, false);
    findings->dirty_bytes += spindle->pending.dirty_bytes;
    findings->torn_bytes += replay->torn_bytes;
    findings->drain_was_cut |= spindle->drain.plan != NULL;
    engine_unlock(spindle->engine);
}

/* Makes a spindle from one disk's label, and reads its journal. */
static int read_disk(struct engine *engine, uint64_t key, uint64_t *id,
                     struct offline_findings *findings, struct error *error)
{
    const struct cache_dir *cache = engine->flash.cache;
    const char *was_at = cache->label.source_path;
    struct label label = read_label(cache, key);
    const char *prefix = key == 0 ? "" : label.source_path ? label.source_path : "(another disk)";
    struct replay replay = {0};

    if (key != 0 && was_at && mounts_path_is_within(prefix, was_at))
        prefix += strlen(was_at) + (strcmp(was_at, "/") != 0);
    g_autofree char *path = findings->source && *prefix != '/'
                                ? g_build_filename(findings->source, prefix, NULL)
                                : g_strdup(label.source_path);
    struct spindle *spindle = engine_add_spindle(engine, path, prefix, key ? key : ROOT_ID);
    spindle->journal_limit = 4 * GIB;
    int rc = journals_open(spindle, cache, engine->config.state_dir ? label.source_identity : NULL,
                           id, error);
    if (rc == 0)
        rc = journals_replay(spindle, cache, &replay, error);
    if (rc == 0)
        examine(spindle, &replay, findings);
    g_clear_pointer(&replay.damage, g_array_unref);
    label_clear(&label);
    return rc;
}

int offline_open(const struct offline_config *config, struct engine **opened,
                 struct offline_findings *findings, struct error *error)
{
    struct engine *engine = allocate(config);
    int rc = cache_dir_open(config->cache_dir, false, &engine->flash.cache, error);

    *findings =
        (struct offline_findings){.changes = problems_create(), .damage = problems_create()};
    if (rc == 0) {
        const struct label *label = &engine->flash.cache->label;
        g_autoptr(GArray) keys = cache_dir_list_disks(engine->flash.cache);
        uint64_t id = label->cache_id;

        findings->source = config->source ? config->source : label->source_path;
        rc = read_disk(engine, 0, &id, findings, error);
        for (unsigned i = 0; rc == 0 && i < keys->len; i++)
            rc = read_disk(engine, g_array_index(keys, uint64_t, i), &id, findings, error);
    }
    if (rc < 0)
        offline_close(engine, findings);
    else
        *opened = engine;
    return rc;
}

void offline_close(struct engine *engine, struct offline_findings *findings)
{
    g_clear_pointer(&findings->changes, g_array_unref);
    g_clear_pointer(&findings->damage, g_array_unref);
    spindles_free_engine(engine);
}

/* Returns 1 if the claim on the disk is this cache's, 0 if there is none, -EBUSY if another's. */
static int read_own_claim(struct spindle *spindle, const char *identity, struct error *error)
{
    struct label claim = {0};
    int rc = claim_read(spindle->engine->config.state_dir, identity, &claim, error);

    if (rc > 0 && claim.cache_id != journal_id(spindle->journal))
        rc = error_set(error, -EBUSY,
                       "the cache that was at %s may hold newer changes to %s; recover or discard "
                       "that one first",
                       claim.cache_path, claim.source_path);
    label_clear(&claim);
    return rc == -EBADMSG ? 1 : rc;
}

static int open_disk(struct spindle *spindle, const struct label *label, struct error *error)
{
    if (!spindle->path)
        return error_set(error, -EINVAL,
                         "the cache's identity is damaged; name its SOURCE with --source");
    int rc = spindles_open_disk(spindle, error);
    if (rc == 0)
        rc = flash_check_owner(spindle, label, spindle->engine->flash.cache->parent, error);
    return rc < 0 ? rc : spindles_lock(spindle, error);
}

static int recover_disk(struct spindle *spindle, const struct label *label, bool salvage,
                        struct error *error)
{
    int rc = open_disk(spindle, label, error);

    if (rc == 0)
        rc = read_own_claim(spindle, disk_traits(spindle->disk)->identity, error);
    if (rc >= 0)
        rc = spindles_open_top(spindle, error);
    if (rc < 0)
        return rc;
    spindle->claimed = true;
    spindle->claimed_id = journal_id(spindle->journal);
    journal_resume(logbook_current(spindle));
    if (salvage) {
        /* A drain that was cut has its own copy of what to write, so that is finished first. */
        engine_lock(spindle->engine);
        drain_run(spindle);
        if (!spindle->drain.plan)
            losses_give_up(spindle);
        engine_unlock(spindle->engine);
    }
    return spindles_close(spindle, error);
}

static int discard_disk(struct spindle *spindle, const struct label *label, bool unused,
                        struct error *error)
{
    const char *identity = label->source_identity;
    int rc = 0;

    (void)unused;
    if (!identity && spindle->path && (rc = open_disk(spindle, label, error)) == 0)
        identity = disk_traits(spindle->disk)->identity;
    if (identity)
        rc = read_own_claim(spindle, identity, error);
    if (rc > 0)
        rc = claim_remove(spindle->engine->config.state_dir, identity, error);
    if (rc < 0 && rc != -EBUSY)
        return rc;
    rc = journal_erase(spindle->journal);
    if (rc == 0)
        rc = logbook_erase_fallback(spindle, identity);
    if (rc < 0)
        error_set(error, rc, "cannot erase the journal in %s: %s",
                  spindle->engine->flash.cache->path, strerror(-rc));
    return rc;
}

/* One disk that fails does not hold up the others. */
static int for_all_disks(struct engine *engine,
                         int (*work)(struct spindle *, const struct label *, bool, struct error *),
                         bool flag, struct error *error)
{
    int first_error = 0;

    for (unsigned i = 0; i < engine->spindles->len; i++) {
        struct spindle *spindle = engine_spindle(engine, i);
        struct label label = read_label(engine->flash.cache, journals_key(spindle));
        /* A further disk that left no journal need not be there any more. */
        int rc = i == 0 || journal_exists(spindle->journal)
                     ? work(spindle, &label, flag, first_error ? NULL : error)
                     : 0;

        first_error = first_error ? first_error : rc;
        label_clear(&label);
    }
    return first_error;
}

int offline_recover(struct engine *engine, bool salvage, struct error *error)
{
    umask(0);
    return for_all_disks(engine, recover_disk, salvage, error);
}

int offline_discard(struct engine *engine, struct error *error)
{
    return for_all_disks(engine, discard_disk, false, error);
}

int offline_lost(const struct offline_config *config, bool give_up, char **cache_path,
                 struct error *error)
{
    struct engine *engine = allocate(config);
    struct spindle *spindle = engine_add_spindle(engine, config->source, "", ROOT_ID);
    struct label claim = {0};
    int rc = spindles_open_disk(spindle, error);

    if (rc == 0)
        rc = spindles_lock(spindle, error);
    if (rc == 0) {
        const char *identity = disk_traits(spindle->disk)->identity;

        rc = claim_read(config->state_dir, identity, &claim, error);
        if (rc == 0)
            rc = error_set(error, -ENOENT, "the state in %s awaits no flash for %s",
                           config->state_dir, config->source);
        else if (rc > 0 || rc == -EBADMSG)
            rc = give_up ? claim_remove(config->state_dir, identity, error) : 0;
    }
    *cache_path = g_strdup(claim.cache_path ? claim.cache_path : "an unknown place");
    label_clear(&claim);
    spindles_free_engine(engine);
    return rc;
}
