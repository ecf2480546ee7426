/* Pinning and unpinning. */
#include <errno.h>

#include "base/units.h"
#include "engine/advice/binding.h"
#include "engine/advice/paths.h"
#include "engine/advice/saving.h"

/* 0 if the path names nothing. */
static uint64_t find_node(struct engine *engine, const char *path, bool *has_flash)
{
    engine_lock(engine);
    struct destination found = paths_follow(engine, path, NULL);
    uint64_t id = found.node ? found.node->id : 0;
    paths_release(engine, &found);
    *has_flash = engine->catalog->has_store;
    engine_unlock(engine);
    return id;
}

/* Returns whether it changed anything, or a negative errno. */
static int change(struct advice *advice, bool (*apply)(struct hintdb *, const char *),
                  const char *path, struct error *error)
{
    int rc = advice_try_enter(advice, error);

    if (rc < 0)
        return rc;
    bool changed = apply(advice->db, path);
    binding_renew(advice, true);
    advice_leave(advice);
    return changed;
}

static int fetch(struct engine *engine, uint64_t id, struct warm_progress *progress,
                 warm_observer *observer, void *context, struct error *error)
{
    /* What earlier paths took is pinned by now, and so no longer part of the room. */
    progress->cost = 0;
    int rc = engine_warm(engine, id, WARM_ALL, progress, observer, context, error);
    if (rc != -ENOSPC)
        return rc;
    g_autofree char *size = units_format_size(progress->bytes);
    return error_set(error, rc,
                     "it does not fit: the flash is full after %s; pin less, unpin something, or "
                     "raise cache_size",
                     size);
}

/* The file may have been renamed while it was fetched. NULL if it was removed. */
static char *find_path_again(struct engine *engine, uint64_t id, const char *path)
{
    bool has_flash;

    if (find_node(engine, path, &has_flash) != 0)
        return g_strdup(path);
    engine_lock(engine);
    char *moved = paths_of(engine, id, NULL);
    engine_unlock(engine);
    return moved;
}

int advice_pin(struct engine *engine, const char *path, struct warm_progress *progress,
               warm_observer *observer, void *context, struct error *error)
{
    bool has_flash;
    uint64_t id = find_node(engine, path, &has_flash);
    int rc = advice_check(engine->advice, error);

    if (rc == 0 && id != 0 && has_flash)
        rc = fetch(engine, id, progress, observer, context, error);
    if (rc < 0)
        return rc;
    g_autofree char *current = find_path_again(engine, id, path);
    if (!current)
        return error_set(error, -ENOENT, "%s; check the path", strerror(ENOENT));
    change(engine->advice, hintdb_pin, current, error);
    rc = saving_write(engine->advice, error);
    return rc < 0 ? rc : !has_flash;
}

static int explain_unpinned(struct engine *engine, const char *path, struct error *error)
{
    g_autoptr(GPtrArray) pins = NULL;
    int rc = advice_list_pins(engine, TOP_PATH, &pins, error);

    for (unsigned i = 0; rc == 0 && i < pins->len; i++) {
        const char *pin = pins->pdata[i];

        if (strcmp(pin, TOP_PATH) == 0 || (g_str_has_prefix(path, pin) && path[strlen(pin)] == '/'))
            return error_set(error, -ENOENT,
                             "it is pinned only as part of '%s' in the mount; unpin that", pin);
    }
    return rc < 0 ? rc : error_set(error, -ENOENT, "not pinned; exces pin --list shows what is");
}

int advice_unpin(struct engine *engine, const char *path, struct error *error)
{
    int changed = change(engine->advice, hintdb_unpin, path, error);

    if (changed == 0 && engine->config.pins &&
        g_strv_contains((const char *const *)engine->config.pins, path))
        return error_set(error, -EPERM,
                         "it is pinned by the configuration file or by -o pin=; take it out "
                         "there, and mount again");
    if (changed == 0)
        return explain_unpinned(engine, path, error);
    return changed < 0 ? changed : saving_write(engine->advice, error);
}

int advice_list_pins(struct engine *engine, const char *path, GPtrArray **pins, struct error *error)
{
    int rc = advice_try_enter(engine->advice, error);

    if (rc < 0)
        return rc;
    *pins = advice_pins_in_force(engine->advice, path);
    advice_leave(engine->advice);
    return 0;
}
