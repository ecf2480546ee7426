#include "engine/wakes/wakes.h"

#include <errno.h>
#include <unistd.h>

#include "engine/advice/access.h"
#include "engine/advice/paths.h"

/* The path need not be one that the asker used: a file can be handed over open, or have others. */
static bool could_find(struct engine *engine, const struct adviser *asker, const char *path)
{
    struct destination found = paths_follow(engine, path, asker);
    bool is_open = found.node && !found.is_barred &&
                   (access_allows(asker, found.dir, R_OK) || found.node->attr.uid == asker->uid);

    paths_release(engine, &found);
    return is_open;
}

static void withhold(struct engine *engine, const struct adviser *asker, struct spell *spell)
{
    bool is_own = spell->pid != 0 && spell->uid == asker->uid;

    if (!is_own) {
        spell->pid = 0;
        g_clear_pointer(&spell->process, g_free);
    }
    if (spell->path && (!is_own || !could_find(engine, asker, spell->path)))
        g_clear_pointer(&spell->path, g_free);
}

int wakes_read(struct engine *engine, const struct adviser *asker, uint64_t after, int64_t deadline,
               struct history **copy, struct error *error)
{
    int rc = access_admit(engine, asker, error);

    if (rc < 0)
        return rc;
    engine_lock(engine);
    /* A client that waits keeps its place in the server, so others could take them all. */
    while (asker->trusted && history_last_id(engine->wakes.history) <= after &&
           !engine->wakes.are_readers_released && clock_now() < deadline)
        clock_wait_until(&engine->wakes.grew, &engine->lock, deadline);
    history_advance(engine->wakes.history, clock_uptime());
    *copy = history_copy(engine->wakes.history, after);
    for (unsigned i = 0; !asker->trusted && i < (*copy)->spells->len; i++) {
        withhold(engine, asker, (*copy)->spells->pdata[i]);
        engine_breathe(engine, i);
    }
    engine_unlock(engine);
    return 0;
}

void wakes_release_readers(struct engine *engine)
{
    engine_lock(engine);
    engine->wakes.are_readers_released = true;
    pthread_cond_broadcast(&engine->wakes.grew);
    engine_unlock(engine);
}
