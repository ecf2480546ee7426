#include "engine/advice/state.h"

#include <errno.h>

#include "base/log.h"
#include "base/mounts.h"
#include "engine/advice/paths.h"

static void clear_rename(void *element)
{
    struct rename *rename = element;

    g_free(rename->from);
    g_free(rename->to);
}

static GArray *new_renames(void)
{
    GArray *renames = g_array_new(FALSE, FALSE, sizeof(struct rename));

    g_array_set_clear_func(renames, clear_rename);
    return renames;
}

void advice_state_init(struct advice *advice)
{
    pthread_mutex_init(&advice->lock, NULL);
    advice->renames = new_renames();
    advice->revision = hintdb_revision(advice->db);
    advice->has_paths = !hintdb_is_empty(advice->db);
}

void advice_enter(struct advice *advice)
{
    pthread_mutex_lock(&advice->lock);
    engine_lock(advice->engine);
    g_autoptr(GArray) renames = advice->renames;
    advice->renames = new_renames();
    advice->has_paths = true;
    engine_unlock(advice->engine);

    for (unsigned i = 0; i < renames->len; i++) {
        const struct rename *rename = &g_array_index(renames, struct rename, i);

        hintdb_rename(advice->db, rename->from, rename->to, rename->exchange);
    }
}

int advice_check(const struct advice *advice, struct error *error)
{
    return advice->refusal ? error_set(error, -EROFS, "%s", advice->refusal) : 0;
}

int advice_try_enter(struct advice *advice, struct error *error)
{
    int rc = advice_check(advice, error);

    if (rc == 0)
        advice_enter(advice);
    return rc;
}

void advice_leave(struct advice *advice)
{
    uint64_t revision = hintdb_revision(advice->db);
    bool is_empty = hintdb_is_empty(advice->db);

    engine_lock(advice->engine);
    advice->has_paths = !is_empty;
    if (revision != advice->revision) {
        advice->revision = revision;
        advice->saving.is_wanted = true;
        advice_wake_clerk(advice);
    }
    engine_unlock(advice->engine);
    pthread_mutex_unlock(&advice->lock);
}

GPtrArray *advice_pins_in_force(struct advice *advice, const char *within)
{
    GPtrArray *pins = hintdb_pins(advice->db, within);

    for (char *const *pin = advice->engine->config.pins; pin && *pin; pin++)
        if ((strcmp(within, TOP_PATH) == 0 || mounts_path_is_within(*pin, within)) &&
            !g_ptr_array_find_with_equal_func(pins, *pin, g_str_equal, NULL))
            g_ptr_array_add(pins, g_strdup(*pin));
    return pins;
}

void advice_fetch_configured_pins(struct engine *engine)
{
    if (!engine->config.pins)
        return;
    for (char *const *pin = engine->config.pins; *pin; pin++) {
        struct destination found = paths_follow(engine, *pin, NULL);

        if (!found.node && found.is_certain)
            log_warning("pin=%s names nothing in the mount yet; check the path", *pin);
        paths_release(engine, &found);
    }
    engine->fill.wanted = true;
    engine_wake(&engine->fill.worker);
}

void advice_wake_clerk(struct advice *advice)
{
    engine_wake(&engine_spindle(advice->engine, 0)->epoch.worker);
}
