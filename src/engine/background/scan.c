#include "engine/background/scan.h"

#include "engine/core/listing.h"
#include "engine/core/locate.h"

/* Lets a burst of events collect, and a change finish, before they are looked into. */
#define NEWS_DELAY (40 * MILLISECOND)

#define NAMES_PER_TURN 256

/* A new epoch of the catalog starts the scan again from the root. */
static void follow_epoch(struct engine *engine)
{
    const uint64_t root = ROOT_ID;

    if (engine->scan.epoch == engine->catalog->epoch)
        return;
    engine->scan.epoch = engine->catalog->epoch;
    g_array_append_val(engine->scan.dirs, root);
    engine_wake(&engine->scan.worker);
}

bool scan_has_work(struct engine *engine)
{
    follow_epoch(engine);
    return engine->scan.dirs->len > 0;
}

void scan_queue_unwatched(struct engine *engine)
{
    g_autoptr(GList) ids = g_hash_table_get_keys(engine->scan.unwatched);

    for (GList *at = ids; at; at = at->next) {
        struct node *dir = nodes_get(engine->catalog, *(const uint64_t *)at->data);

        if (dir && node_is_dir(dir))
            locate_unlist(engine, dir);
        else
            g_hash_table_remove(engine->scan.unwatched, at->data);
        node_release(engine->catalog, dir);
        catalog_maintain(engine->catalog);
    }
}

static void list_next(struct request *request)
{
    struct engine *engine = request->engine;
    GArray *dirs = engine->scan.dirs;
    uint64_t id = g_array_index(dirs, uint64_t, dirs->len - 1);
    int rc;

    g_array_set_size(dirs, dirs->len - 1);
    do {
        struct node *dir = request_node(request, id);
        bool wanted = dir && node_is_dir(dir) && !names_are_complete(request->catalog, dir);

        /* What the kernel has cached must be checked, however crowded the catalog is. */
        if (wanted && !dir->told && catalog_is_crowded(request->catalog))
            wanted = false;
        rc = wanted ? listing_load(request, dir) : 0;
    } while (request_again(request, rc));
    request_give_turn(request);
}

static void load_names(struct request *request, uint64_t id, GHashTable *set)
{
    bool keeps_turn = request->has_turn;
    bool puts_back = false;
    unsigned count;
    g_autofree const char **names = (const char **)g_hash_table_get_keys_as_array(set, &count);

    for (unsigned done = 0; done < count && !puts_back; done += NAMES_PER_TURN) {
        const char *batch[NAMES_PER_TURN + 1] = {0};
        int rc;

        memcpy(batch, names + done, MIN(count - done, NAMES_PER_TURN) * sizeof *names);
        do {
            struct node *dir = request_node(request, id);

            rc = 0;
            /* Until the drain has settled, its own changes cannot be told from anyone else's. */
            if (dir && node_is_sealed(dir))
                puts_back = true;
            else if (dir && node_is_dir(dir))
                rc = listing_load_names(request, dir, batch);
            /* It may have been moved, which news of its new place will show. */
            if (rc < 0 && rc != RETRY)
                locate_unlist(request->engine, dir);
        } while (request_again(request, rc));
        if (!keeps_turn)
            request_give_turn(request);
    }
    if (puts_back)
        watcher_put_back(request->engine->watcher, id, set);
}

void scan_take_news(struct request *request)
{
    struct engine *engine = request->engine;
    struct watcher_news news = watcher_take(engine->watcher);
    GHashTableIter iterator;
    void *id;
    void *names;

    request->saw_change = false;
    if (news.overflowed)
        catalog_new_epoch(request->catalog);
    g_hash_table_iter_init(&iterator, news.dirs);
    while (!news.overflowed && !engine->stopping && g_hash_table_iter_next(&iterator, &id, &names))
        load_names(request, *(const uint64_t *)id, names);
    g_hash_table_unref(news.dirs);

    if (request->saw_change || news.overflowed) {
        /* Someone else is using the disk, so it is awake and its idle time starts again. */
        const struct errand errand = {.disk = engine->disk, .operation = "a change made in SOURCE"};

        engine_unlock(engine);
        disk_measure_space(&errand);
        engine_lock(engine);
    }
}

/* Returns false if there is nothing to do. */
static bool work(struct request *request, int64_t *news_due)
{
    struct engine *engine = request->engine;
    bool awake = !power_get(engine->disk).asleep;

    if (engine->scan.has_news && *news_due == NEVER)
        *news_due = clock_now() + NEWS_DELAY;
    if (*news_due <= clock_now()) {
        *news_due = NEVER;
        engine->scan.has_news = false;
        request->errand.operation = "a change made in SOURCE";
        scan_take_news(request);
    } else if (scan_has_work(engine) && awake) {
        request->errand.operation = "the scan";
        list_next(request);
    } else if (engine->catalog->has_strays && !scan_has_work(engine) && *news_due == NEVER) {
        names_sweep_strays(request->catalog);
    } else {
        return false;
    }
    return true;
}

void *scan_run(void *argument)
{
    struct engine *engine = argument;
    struct request request;
    int64_t news_due = NEVER;

    request_begin(&request, engine, NULL, "the scan");
    while (!engine->stopping) {
        bool held_back = engine->epoch.falling_asleep;

        engine->scan.worker.busy = true;
        bool worked = !held_back && work(&request, &news_due);
        engine->scan.worker.busy = false;
        if (!worked || !scan_has_work(engine) || engine->epoch.falling_asleep)
            engine_wake(&engine->epoch.worker);
        if (worked) {
            engine_unlock(engine);
            engine_lock(engine);
        } else {
            clock_wait_until(&engine->scan.worker.wake, &engine->lock,
                             held_back ? NEVER : news_due);
        }
    }
    request_end(&request, 0);
    return NULL;
}
