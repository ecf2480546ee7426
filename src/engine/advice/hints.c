/* Standing hints: who may give which, and adding, listing and removing them. */
#include <errno.h>
#include <unistd.h>

#include "engine/advice/access.h"
#include "engine/advice/binding.h"
#include "engine/advice/paths.h"
#include "engine/advice/saving.h"

static int deny(struct error *error)
{
    return error_set(error, -EACCES, "%s; you may give hints only for what you may read",
                     strerror(EACCES));
}

static bool is_barred(struct engine *engine, const struct adviser *adviser, const char *path)
{
    struct destination found = paths_follow(engine, path, adviser);

    paths_release(engine, &found);
    return found.is_barred;
}

int advice_find_path(struct engine *engine, const struct adviser *adviser, uint64_t node,
                     const char *name, char **path, struct error *error)
{
    int rc = access_admit(engine, adviser, error);

    if (rc < 0)
        return rc;
    engine_lock(engine);
    g_autofree char *found = paths_of(engine, node, name);
    bool barred = found && is_barred(engine, adviser, found);
    engine_unlock(engine);
    if (!found)
        return error_set(error, -ENOENT, "the file no longer has a name");
    if (barred)
        return deny(error);
    if (hint_find_path_fault(found))
        return error_set(error, -ENAMETOOLONG, "%s", hint_find_path_fault(found));
    *path = g_steal_pointer(&found);
    return 0;
}

static int judge(const struct adviser *adviser, const struct destination *found,
                 const struct hint *hint, struct error *error)
{
    const struct node *node = found->node;
    bool is_dir = node && node_is_dir(node);

    if (found->is_barred)
        return deny(error);
    if (!found->is_certain && !adviser->trusted)
        return error_set(error, -EAGAIN,
                         "its directory is not cached yet; list that, and try again");
    if (hint->pattern == HINT_CREATE && found->has_parent)
        return access_allows(adviser, is_dir ? node : found->dir, R_OK | X_OK) ? 0 : deny(error);
    if (!node)
        return found->is_certain ? error_set(error, -ENOENT, "%s; check the path", strerror(ENOENT))
                                 : 0;
    if (!access_allows(adviser, node, R_OK))
        return deny(error);
    if (!S_ISREG(node->attr.mode))
        return error_set(error, is_dir ? -EISDIR : -EINVAL,
                         "not a regular file; hint the files themselves, or use exces pin");
    return 0;
}

static int vet(struct engine *engine, const struct adviser *adviser,
               const struct hint_record *record, struct error *error)
{
    engine_lock(engine);
    struct destination found = paths_follow(engine, record->path, adviser);
    int rc = judge(adviser, &found, &record->hint, error);
    paths_release(engine, &found);
    engine_unlock(engine);
    return rc;
}

static int check_usage(struct advice *advice, const struct adviser *adviser, uid_t uid,
                       struct error *error)
{
    struct hintdb_usage usage = hintdb_usage(advice->db, uid);
    unsigned hints = adviser->trusted ? ADVICE_TRUSTED_HINTS_MAX : ADVICE_USER_HINTS_MAX;
    unsigned clusters = adviser->trusted ? ADVICE_TRUSTED_CLUSTERS_MAX : ADVICE_USER_CLUSTERS_MAX;

    if (usage.hints <= hints && usage.clusters <= clusters)
        return 0;
    return error_set(error, -EDQUOT,
                     "user %u may have at most %u hints with %u clusters in all; make room with "
                     "exces hint remove",
                     uid, hints, clusters);
}

/* Stores all or nothing. Only a trusted adviser may give hints in another's name. */
static int store(struct advice *advice, const struct adviser *adviser, const GPtrArray *hints,
                 const GPtrArray *programs, struct error *error)
{
    g_autoptr(GHashTable) users = g_hash_table_new(NULL, NULL);
    int rc = advice_try_enter(advice, error);

    if (rc < 0)
        return rc;
    hintdb_begin(advice->db);
    for (unsigned i = 0; i < hints->len; i++) {
        struct hint_record record = *(const struct hint_record *)hints->pdata[i];

        if (!adviser->trusted || record.uid == ANY_USER)
            record.uid = adviser->uid;
        hintdb_put(advice->db, HINTDB_STANDING, &record);
        g_hash_table_add(users, GUINT_TO_POINTER(record.uid));
    }
    g_autoptr(GList) uids = g_hash_table_get_keys(users);
    for (GList *at = uids; rc == 0 && at; at = at->next)
        rc = check_usage(advice, adviser, GPOINTER_TO_UINT(at->data), error);
    for (unsigned i = 0; rc == 0 && programs && i < programs->len; i++)
        hintdb_learn(advice->db, programs->pdata[i]);
    hintdb_end(advice->db, rc == 0);
    if (rc == 0)
        binding_disclose(advice, hints, clock_now(), true);
    advice_leave(advice);
    return rc;
}

int advice_add(struct engine *engine, const struct adviser *adviser,
               const struct hint_record *record, struct error *error)
{
    g_autoptr(GPtrArray) hints = g_ptr_array_new();
    int rc = access_admit(engine, adviser, error);

    if (rc == 0)
        rc = vet(engine, adviser, record, error);
    g_ptr_array_add(hints, (void *)record);
    return rc < 0 ? rc : store(engine->advice, adviser, hints, NULL, error);
}

int advice_import(struct engine *engine, const struct adviser *adviser, const GPtrArray *hints,
                  const GPtrArray *programs, struct error *error)
{
    int rc = access_admit(engine, adviser, error);

    if (rc == 0 && programs->len > 0 && !adviser->trusted)
        rc = error_set(error, -EPERM,
                       "programs: only root or the user who mounted it may import learned hints; "
                       "leave them out, or try sudo");
    /* A trusted adviser may restore hints whose files are not there now. */
    for (unsigned i = 0; rc == 0 && !adviser->trusted && i < hints->len; i++) {
        const struct hint_record *record = hints->pdata[i];
        struct error fault;

        rc = vet(engine, adviser, record, &fault);
        if (rc < 0)
            error_set(error, rc, "hints[%u]: %s: %s", i, record->path, fault.text);
    }
    if (rc == 0)
        rc = store(engine->advice, adviser, hints, programs, error);
    return rc < 0 ? rc : saving_write(engine->advice, error);
}

static uid_t whose(const struct adviser *adviser)
{
    return adviser->trusted ? ANY_USER : adviser->uid;
}

/* A hint follows its file into a closed directory, and must not tell what is in there. */
static void hide_barred(struct engine *engine, const struct adviser *adviser, GPtrArray *records)
{
    engine_lock(engine);
    for (unsigned i = records->len; i-- > 0;) {
        if (is_barred(engine, adviser, ((const struct hint_record *)records->pdata[i])->path))
            g_ptr_array_remove_index(records, i);
        engine_breathe(engine, i);
    }
    engine_unlock(engine);
}

int advice_list(struct engine *engine, const struct adviser *adviser, const char *path,
                GPtrArray **hints, GPtrArray **programs, struct error *error)
{
    struct advice *advice = engine->advice;
    int rc = advice_try_enter(advice, error);

    if (rc < 0)
        return rc;
    *hints = hintdb_hints(advice->db, HINTDB_STANDING, whose(adviser), path);
    *programs = hintdb_programs(advice->db, whose(adviser), path);
    advice_leave(advice);
    if (adviser->trusted)
        return 0;
    hide_barred(engine, adviser, *hints);
    for (unsigned i = 0; i < (*programs)->len; i++)
        hide_barred(engine, adviser, ((struct learned *)(*programs)->pdata[i])->hints);
    return 0;
}

int advice_remove(struct engine *engine, const struct adviser *adviser, const char *path,
                  bool beneath_too, struct error *error)
{
    struct advice *advice = engine->advice;
    int rc = advice_try_enter(advice, error);

    if (rc < 0)
        return rc;
    g_autoptr(GPtrArray) removed = hintdb_remove(advice->db, whose(adviser), path, beneath_too);
    binding_withdraw(advice, removed);
    advice_leave(advice);
    return (int)removed->len;
}
