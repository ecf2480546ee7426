#include "engine/offline.h"

#include "base/units.h"
#include "ecd/claim.h"
#include "engine/core/contents.h"
#include "engine/core/pending.h"
#include "engine/drain/drain.h"
#include "engine/drain/report.h"
#include "engine/open.h"

static struct engine *allocate(const struct offline_config *config)
{
    const struct engine_config full = {.source = config->source,
                                       .cache_dir = config->cache_dir,
                                       .state_dir = config->state_dir,
                                       .policy = policy_default_config()};
    struct engine *engine = engine_allocate(&full);

    engine->journal_limit = 4 * GIB;
    return engine;
}

/* The ranges of a file whose data is damaged, as an array of struct range. */
static GArray *find_unreadable(struct engine *engine, const struct node *node)
{
    GArray *ranges = ranges_copy(&node->delta->data, 0, UINT64_MAX);
    g_autofree void *buffer = g_malloc(PIECE_SIZE_MAX);

    for (unsigned i = ranges->len; i-- > 0;) {
        const struct range *range = &g_array_index(ranges, struct range, i);

        if (node->attr.nlink == 0 || !range_has_data(range) ||
            contents_read_range(engine, range, buffer) == 0)
            g_array_remove_index_fast(ranges, i);
    }
    return ranges;
}

static void list_lost_data(struct engine *engine, const struct report *report, GArray *damage)
{
    GPtrArray *nodes = pending_hold_all(engine);

    for (unsigned i = 0; i < nodes->len; i++) {
        g_autoptr(GArray) lost = find_unreadable(engine, nodes->pdata[i]);
        uint64_t first = UINT64_MAX;
        uint64_t bytes = 0;

        for (unsigned j = 0; j < lost->len; j++) {
            const struct range *range = &g_array_index(lost, struct range, j);

            first = MIN(first, range->start);
            bytes += range->end - range->start;
        }
        if (bytes == 0)
            continue;
        g_autofree char *path = report_path(report, nodes->pdata[i]);
        g_autofree char *size = units_format_size(bytes);
        g_autofree char *detail = g_strdup_printf(
            "%s of its data is damaged, from byte %" G_GUINT64_FORMAT " on", size, first);
        problems_add(damage, path, detail);
    }
    pending_release_all(engine, nodes);
}

static char *path_of_loss(struct engine *engine, const struct report *report,
                          const struct damage *loss, GHashTable *named)
{
    const struct node *subject = nodes_peek(engine->catalog, loss->subject);
    const char *known = g_hash_table_lookup(named, &loss->subject);

    if (loss->dir != 0 || (*loss->name && !subject && !known))
        return report_entry_path(report, loss->dir, loss->name);
    if (subject && subject->delta)
        return report_path(report, subject);
    return g_strdup(known ? known : "(unknown files)");
}

static void list_lost_records(struct engine *engine, const struct report *report,
                              const GArray *losses, GArray *damage)
{
    g_autoptr(GHashTable) named = g_hash_table_new(g_int64_hash, g_int64_equal);
    g_autoptr(GHashTable) listed = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (unsigned i = 0; i < losses->len; i++) {
        struct damage *loss = &g_array_index(losses, struct damage, i);
        g_autofree char *path = path_of_loss(engine, report, loss, named);
        g_autofree char *detail =
            loss->follows_loss
                ? g_strdup("a change builds on one that is lost")
                : g_strdup_printf("%" G_GUINT64_FORMAT " record%s lost in journal file %08u",
                                  loss->records, loss->records == 1 ? " is" : "s are",
                                  loss->segment);

        if (loss->follows_loss && g_hash_table_contains(listed, path))
            continue;
        problems_add(damage, path, detail);
        g_hash_table_insert(named, &loss->subject,
                            g_array_index(damage, struct engine_problem, damage->len - 1).path);
        g_hash_table_add(listed, g_steal_pointer(&path));
    }
}

static void examine(struct engine *engine, const struct replay *replay,
                    struct offline_findings *findings)
{
    engine_lock(engine);
    struct report *report = report_begin(engine);
    *findings = (struct offline_findings){
        .source = engine->config.source,
        .changes = report_changes(report),
        .damage = problems_create(),
        .dirty_bytes = engine->pending.dirty_bytes,
        .torn_bytes = replay->torn_bytes,
        .drain_was_cut = engine->drain.plan != NULL,
    };
    list_lost_records(engine, report, replay->damage, findings->damage);
    list_lost_data(engine, report, findings->damage);
    report_end(report);
    engine_unlock(engine);
}

int offline_open(const struct offline_config *config, struct engine **opened,
                 struct offline_findings *findings, struct error *error)
{
    struct engine *engine = allocate(config);
    struct replay replay = {0};
    int rc = cache_dir_open(config->cache_dir, false, &engine->cache, error);

    if (rc == 0)
        rc = open_journal(engine, error);
    if (rc == 0) {
        if (!config->source)
            engine->config.source = g_strdup(engine->cache->label.source_path);
        open_catalog(engine, false);
        rc = open_replay(engine, &replay, error);
    }
    if (rc == 0) {
        examine(engine, &replay, findings);
        *opened = engine;
    } else {
        open_abandon(engine);
    }
    g_clear_pointer(&replay.damage, g_array_unref);
    return rc;
}

void offline_close(struct engine *engine, struct offline_findings *findings)
{
    g_clear_pointer(&findings->changes, g_array_unref);
    g_clear_pointer(&findings->damage, g_array_unref);
    open_abandon(engine);
}

/* Returns 1 if the claim on SOURCE is this cache's, 0 if there is none, -EBUSY if another's. */
static int read_own_claim(struct engine *engine, const char *source_identity, struct error *error)
{
    struct label claim = {0};
    int rc = claim_read(engine->config.state_dir, source_identity, &claim, error);

    if (rc > 0 && claim.cache_id != journal_id(engine->journal))
        rc = error_set(error, -EBUSY,
                       "the cache that was at %s may hold newer changes to %s; recover or discard "
                       "that one first",
                       claim.cache_path, claim.source_path);
    label_clear(&claim);
    return rc == -EBADMSG ? 1 : rc;
}

static void give_up_unreadable(struct engine *engine)
{
    GPtrArray *nodes = pending_hold_all(engine);

    for (unsigned i = 0; i < nodes->len; i++) {
        struct node *node = nodes->pdata[i];
        g_autoptr(GArray) lost = find_unreadable(engine, node);

        pending_uncount(engine, node);
        for (unsigned j = 0; j < lost->len; j++)
            ranges_erase(&node->delta->data, g_array_index(lost, struct range, j).start,
                         g_array_index(lost, struct range, j).end);
        pending_count(engine, node);
        engine->pending.unrecorded |= lost->len > 0;
    }
    pending_release_all(engine, nodes);
}

int offline_recover(struct engine *engine, bool salvage, struct error *error)
{
    if (!engine->config.source)
        return error_set(error, -EINVAL,
                         "the cache's identity is damaged; name its SOURCE with --source");
    umask(0);
    int rc = open_source(engine, error);
    if (rc == 0)
        rc = read_own_claim(engine, disk_traits(engine->disk)->identity, error);
    if (rc >= 0)
        rc = open_root(engine, error);
    if (rc < 0)
        return rc;
    engine->claimed = true;
    if (journal_exists(engine->journal))
        journal_resume(engine->journal);
    if (salvage) {
        /* A drain that was cut has its own copy of what to write, so that is finished first. */
        engine_lock(engine);
        drain_run(engine);
        if (!engine->drain.plan)
            give_up_unreadable(engine);
        engine_unlock(engine);
    }
    return close_journal(engine, error);
}

int offline_discard(struct engine *engine, struct error *error)
{
    const char *identity = engine->cache->label.source_identity;
    int rc = 0;

    if (!identity && engine->config.source && (rc = open_source(engine, error)) == 0)
        identity = disk_traits(engine->disk)->identity;
    if (identity)
        rc = read_own_claim(engine, identity, error);
    if (rc > 0)
        rc = claim_remove(engine->config.state_dir, identity, error);
    if (rc < 0 && rc != -EBUSY)
        return rc;
    rc = journal_erase(engine->journal);
    if (rc < 0)
        error_set(error, rc, "cannot erase the journal in %s: %s", engine->cache->path,
                  strerror(-rc));
    return rc;
}

int offline_lost(const struct offline_config *config, bool give_up, char **cache_path,
                 struct error *error)
{
    struct engine *engine = allocate(config);
    struct label claim = {0};
    int rc = open_source(engine, error);

    if (rc == 0) {
        const char *identity = disk_traits(engine->disk)->identity;

        rc = claim_read(config->state_dir, identity, &claim, error);
        if (rc == 0)
            rc = error_set(error, -ENOENT, "the state in %s awaits no flash for %s",
                           config->state_dir, config->source);
        else if (rc > 0 || rc == -EBADMSG)
            rc = give_up ? claim_remove(config->state_dir, identity, error) : 0;
    }
    *cache_path = g_strdup(claim.cache_path ? claim.cache_path : "an unknown place");
    label_clear(&claim);
    open_abandon(engine);
    return rc;
}
