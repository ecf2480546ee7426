#include "engine/advice/binding.h"

#include "engine/advice/paths.h"
#include "engine/background/ahead.h"

/* However many paths there are, following them takes at most this share of the time. */
#define REST_PER_WORK 50
#define REST_MIN      (10 * MILLISECOND)

#define DEFERRED_MAX  HINTDB_LEARNED_HINTS_MAX
#define DEFERRED_LIFE (600 * SECOND)

/* A hint that ends at once is not put in force again by every read. */
#define RENEWAL_INTERVAL SECOND

struct standing {
    uint64_t node;
    struct hint_record *record;
    int64_t not_before;
};

struct deferred {
    struct hint_record *record;
    int64_t start;
    int64_t expires;
};

static void free_standing(void *element)
{
    hint_record_free(((struct standing *)element)->record);
    g_free(element);
}

static void clear_deferred(void *element)
{
    hint_record_free(((struct deferred *)element)->record);
}

static GHashTable *new_standing(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, free_standing, NULL);
}

void binding_init(struct advice *advice)
{
    advice->binding.standing = new_standing();
    advice->binding.pins = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    advice->binding.deferred = g_array_new(FALSE, FALSE, sizeof(struct deferred));
    g_array_set_clear_func(advice->binding.deferred, clear_deferred);
}

void binding_clear(struct advice *advice)
{
    g_hash_table_unref(advice->binding.standing);
    g_array_unref(advice->binding.pins);
    g_array_unref(advice->binding.deferred);
}

/* The node that a hint is about, or NULL. A file to come may lie in directories to come. */
static struct node *subject_of(const struct destination *found, const struct hint *hint)
{
    if (hint->pattern == HINT_CREATE && found->node)
        return node_is_dir(found->node) ? found->node : found->dir;
    if (hint->pattern == HINT_CREATE)
        return found->is_certain || found->has_parent ? found->dir : NULL;
    return found->node && S_ISREG(found->node->attr.mode) ? found->node : NULL;
}

static void stand(GHashTable *table, const struct node *node, const struct hint_record *record)
{
    if (!node || !hint_is_for_reading(&record->hint))
        return;
    struct standing standing = {node->id, hint_record_copy(record), 0};
    g_hash_table_add(table, g_memdup2(&standing, sizeof standing));
}

/* Returns 1 if it is in force, 0 if it has no file, or -1 if the scan may yet find one. */
static int disclose(struct advice *advice, const struct hint_record *record, int64_t start,
                    bool is_standing)
{
    struct destination found = paths_follow(advice->engine, record->path, NULL);
    struct node *node = subject_of(&found, &record->hint);
    int outcome = node ? 1 : -!found.is_certain;

    if (node)
        ahead_disclose(advice->engine, node, &record->hint, start);
    if (is_standing)
        stand(advice->binding.standing, node, record);
    paths_release(advice->engine, &found);
    return outcome;
}

unsigned binding_disclose(struct advice *advice, const GPtrArray *records, int64_t start,
                          bool are_standing)
{
    GArray *deferred = advice->binding.deferred;
    unsigned count = 0;

    engine_lock(advice->engine);
    advice->binding.has_work |= are_standing && records->len > 0;
    for (unsigned i = 0; i < records->len; i++) {
        int outcome = disclose(advice, records->pdata[i], start, are_standing);

        if (outcome < 0 && deferred->len < DEFERRED_MAX) {
            struct deferred later = {hint_record_copy(records->pdata[i]), start,
                                     clock_now() + DEFERRED_LIFE};

            g_array_append_val(deferred, later);
            advice->binding.is_stale = true;
            advice_wake_clerk(advice);
        }
        count += outcome != 0;
        engine_breathe(advice->engine, i);
    }
    engine_unlock(advice->engine);
    return count;
}

void binding_withdraw(struct advice *advice, const GPtrArray *paths)
{
    g_autoptr(GHashTable) withdrawn = g_hash_table_new(g_str_hash, g_str_equal);
    GArray *deferred = advice->binding.deferred;

    engine_lock(advice->engine);
    for (unsigned i = 0; i < paths->len; i++) {
        struct destination found = paths_follow(advice->engine, paths->pdata[i], NULL);

        if (found.node) {
            g_hash_table_remove(advice->binding.standing, &found.node->id);
            ahead_withdraw(advice->engine, found.node->id);
        }
        paths_release(advice->engine, &found);
        g_hash_table_add(withdrawn, paths->pdata[i]);
        engine_breathe(advice->engine, i);
    }
    for (unsigned i = deferred->len; i-- > 0;)
        if (g_hash_table_contains(withdrawn,
                                  g_array_index(deferred, struct deferred, i).record->path))
            g_array_remove_index_fast(deferred, i);
    /* Another user's hint for the same file may still stand. */
    advice->binding.is_stale = true;
    advice_wake_clerk(advice);
    engine_unlock(advice->engine);
}

/* These three return whether all that they found is certain. */

static bool renew_deferred(struct advice *advice)
{
    GArray *deferred = advice->binding.deferred;

    for (unsigned i = deferred->len; i-- > 0;) {
        const struct deferred *later = &g_array_index(deferred, struct deferred, i);

        if (later->expires < clock_now() ||
            disclose(advice, later->record, later->start, false) >= 0)
            g_array_remove_index_fast(deferred, i);
        engine_breathe(advice->engine, i);
    }
    return deferred->len == 0;
}

static bool renew_standing(struct advice *advice, const GPtrArray *records)
{
    GHashTable *table = new_standing();
    bool is_certain = true;

    for (unsigned i = 0; i < records->len; i++) {
        const struct hint_record *record = records->pdata[i];
        struct destination found = paths_follow(advice->engine, record->path, NULL);

        stand(table, subject_of(&found, &record->hint), record);
        is_certain &= found.is_certain;
        paths_release(advice->engine, &found);
        engine_breathe(advice->engine, i);
    }
    g_hash_table_unref(advice->binding.standing);
    advice->binding.standing = table;
    return is_certain;
}

static bool renew_pins(struct advice *advice, const GPtrArray *paths, bool in_any_case)
{
    g_autoptr(GArray) old = advice->binding.pins;
    GArray *ids = advice->binding.pins = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    bool is_certain = true;

    for (unsigned i = 0; i < paths->len; i++) {
        struct destination found = paths_follow(advice->engine, paths->pdata[i], NULL);

        if (found.node)
            g_array_append_val(ids, found.node->id);
        is_certain &= found.is_certain;
        paths_release(advice->engine, &found);
        engine_breathe(advice->engine, i);
    }
    if (ids->len != old->len ||
        (ids->len > 0 &&
         (in_any_case || memcmp(ids->data, old->data, ids->len * sizeof(uint64_t)) != 0)))
        ahead_set_pins(advice->engine, ids);
    return is_certain;
}

/* Names change behind the mount only with a new epoch, or while someone has a disk's turn. */
static void count_activity(const struct engine *engine, uint64_t *epochs, uint64_t *turns)
{
    *epochs = *turns = 0;
    for (unsigned i = 0; i < engine->spindles->len; i++) {
        *epochs += engine_spindle(engine, i)->in_catalog->epoch;
        *turns += engine_spindle(engine, i)->turn.serving;
    }
}

bool binding_is_scanning(const struct engine *engine)
{
    for (unsigned i = 0; i < engine->spindles->len; i++) {
        const struct spindle *spindle = engine_spindle(engine, i);
        bool has_work =
            spindle->scan.dirs->len > 0 || spindle->scan.epoch != spindle->in_catalog->epoch;

        if (spindle->scan.worker.busy || (has_work && !power_get(spindle->disk).asleep))
            return true;
    }
    return false;
}

static int64_t cpu_time(void)
{
    struct timespec used;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return used.tv_sec * SECOND + used.tv_nsec;
}

void binding_renew(struct advice *advice, bool pins_in_any_case)
{
    int64_t began = cpu_time();
    g_autoptr(GPtrArray) records = hintdb_hints(advice->db, HINTDB_STANDING, ANY_USER, TOP_PATH);
    g_autoptr(GPtrArray) pins = advice_pins_in_force(advice, TOP_PATH);
    uint64_t epochs = advice->binding.epochs;

    engine_lock(advice->engine);
    advice->binding.has_work = records->len > 0 || pins->len > 0;
    /* The paths just read lack any rename that has been queued since. */
    advice->binding.is_stale = advice->renames->len > 0;
    count_activity(advice->engine, &advice->binding.epochs, &advice->binding.turns);

    bool is_new_epoch = epochs != advice->binding.epochs;
    bool scan_has_ended = advice->binding.awaits_scan && !binding_is_scanning(advice->engine);
    advice->binding.awaits_scan = is_new_epoch || (advice->binding.awaits_scan && !scan_has_ended);

    bool is_certain = renew_pins(advice, pins, pins_in_any_case || is_new_epoch || scan_has_ended);
    if (scan_has_ended)
        advice_fetch_configured_pins(advice->engine);
    is_certain &= renew_standing(advice, records);
    is_certain &= renew_deferred(advice);
    advice->binding.is_uncertain = !is_certain;
    advice->binding.not_before = clock_now() + REST_MIN + (cpu_time() - began) * REST_PER_WORK;
    engine_unlock(advice->engine);
}

bool binding_is_due(struct advice *advice, int64_t *next)
{
    uint64_t epochs;
    uint64_t turns;

    if (!advice->binding.has_work && advice->binding.deferred->len == 0)
        return false;
    count_activity(advice->engine, &epochs, &turns);
    if (advice->binding.is_stale || epochs != advice->binding.epochs ||
        turns != advice->binding.turns ||
        (advice->binding.awaits_scan && !binding_is_scanning(advice->engine))) {
        *next = MIN(*next, advice->binding.not_before);
        return advice->binding.not_before <= clock_now();
    }
    /* The scan says when it ends, but not when it passes a path. */
    if (advice->binding.is_uncertain && binding_is_scanning(advice->engine))
        *next = MIN(*next, clock_now() + SCAN_LOOK_INTERVAL);
    return false;
}

void binding_note_read(struct advice *advice, struct node *node)
{
    struct standing *standing = g_hash_table_lookup(advice->binding.standing, &node->id);

    if (!standing || ahead_has_hint(advice->engine, node))
        return;
    const struct hint *hint = &standing->record->hint;
    int64_t now = clock_now();
    if (now < standing->not_before)
        return;
    standing->not_before = now + RENEWAL_INTERVAL;
    /* This read is the first access. */
    ahead_disclose(advice->engine, node, hint, now - MAX(hint->first_access, 0));
}
