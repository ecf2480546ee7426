#include "engine/background/scan.h"

#include "engine/core/listing.h"
#include "engine/core/locate.h"
#include "engine/core/pending.h"

/* Lets a burst of events collect, and a change finish, before they are looked into. */
#define NEWS_DELAY (40 * MILLISECOND)

#define NAMES_PER_TURN 256

/* A new epoch of the catalog starts the scan again from the root. */
static void follow_epoch(struct spindle *spindle)
{
    if (spindle->scan.epoch == spindle->in_catalog->epoch)
        return;
    spindle->scan.epoch = spindle->in_catalog->epoch;
    g_array_append_val(spindle->scan.dirs, spindle->top_id);
    engine_wake(&spindle->scan.worker);
}

bool scan_has_work(struct spindle *spindle)
{
    follow_epoch(spindle);
    return spindle->scan.dirs->len > 0;
}

void scan_queue_unwatched(struct spindle *spindle)
{
    g_autoptr(GList) ids = g_hash_table_get_keys(spindle->scan.unwatched);

    for (GList *at = ids; at; at = at->next) {
        struct node *dir = nodes_get(spindle->catalog, *(const uint64_t *)at->data);

        if (dir && node_is_dir(dir))
            locate_unlist(spindle, dir);
        else
            g_hash_table_remove(spindle->scan.unwatched, at->data);
        node_release(spindle->catalog, dir);
        catalog_maintain(spindle->catalog);
    }
}

static void list_next(struct request *request)
{
    struct spindle *spindle = request->spindle;
    GArray *dirs = spindle->scan.dirs;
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
                locate_unlist(request->spindle, dir);
        } while (request_again(request, rc));
        if (!keeps_turn)
            request_give_turn(request);
    }
    if (puts_back)
        watcher_put_back(request->spindle->watcher, id, set);
}

void scan_take_news(struct request *request)
{
    struct spindle *spindle = request->spindle;
    struct watcher_news news = watcher_take(spindle->watcher);
    GHashTableIter iterator;
    void *id;
    void *names;

    request->saw_change = false;
    if (news.overflowed)
        catalog_new_epoch(spindle->in_catalog);
    g_hash_table_iter_init(&iterator, news.dirs);
    while (!news.overflowed && g_hash_table_iter_next(&iterator, &id, &names))
        load_names(request, *(const uint64_t *)id, names);
    g_hash_table_unref(news.dirs);

    if (request->saw_change || news.overflowed) {
        engine_unlock(spindle->engine);
        power_note_use(spindle->disk, CAUSE_OUTSIDE, "a change made in SOURCE");
        disk_measure_space(&request->errand);
        engine_lock(spindle->engine);
    }
}

static bool is_missing(struct request *request, struct node *node)
{
    struct description found;

    if (!node_is_on_disk(node) || node->gone)
        return false;
    request_enter_disk(request);
    int handle = locate_open(request, node, &found);
    disk_release(&request->errand, handle);
    request_leave_disk(request);
    return handle == -ESTALE;
}

static bool is_any_missing(struct request *request)
{
    GPtrArray *nodes = pending_hold_all(request->spindle);
    bool missing = false;

    for (unsigned i = 0; !missing && i < nodes->len; i++)
        missing = is_missing(request, nodes->pdata[i]);
    pending_release_all(request->spindle, nodes);
    return missing;
}

void scan_follow_moves(struct spindle *spindle)
{
    struct request request = request_for(spindle, "a drain");
    bool is_behind =
        watcher_has_news(spindle->watcher) || scan_has_work(spindle) || spindle->scan.worker.busy;

    /* A drain that was cut short has moved files itself, and knows where. */
    if (spindle->drain.plan || !is_behind || !is_any_missing(&request))
        return;
    scan_take_news(&request);
    while (scan_has_work(spindle) || spindle->scan.worker.busy) {
        if (scan_has_work(spindle))
            list_next(&request);
        else
            pthread_cond_wait(&spindle->epoch.worker.wake, &spindle->engine->lock);
    }
}

/* Until then, a name may yet turn up for any stray. */
static bool are_all_scanned(struct spindle *spindle)
{
    for (unsigned i = 0; i < spindle->engine->spindles->len; i++) {
        struct spindle *other = spindle->engine->spindles->pdata[i];

        if (scan_has_work(other) ||
            (other != spindle && (other->scan.worker.busy || other->scan.has_news)))
            return false;
    }
    return true;
}

/* Returns false if there is nothing to do. */
static bool work(struct request *request, int64_t *news_due)
{
    struct spindle *spindle = request->spindle;
    bool awake = !power_get(spindle->disk).asleep;

    if (spindle->scan.has_news && *news_due == NEVER)
        *news_due = clock_now() + NEWS_DELAY;
    if (*news_due <= clock_now()) {
        *news_due = NEVER;
        spindle->scan.has_news = false;
        request->errand.operation = "a change made in SOURCE";
        request->errand.cause = CAUSE_OUTSIDE;
        scan_take_news(request);
    } else if (scan_has_work(spindle) && awake) {
        request->errand.operation = "the scan";
        request->errand.cause = CAUSE_OTHER;
        list_next(request);
    } else if (spindle->catalog->has_strays && *news_due == NEVER && are_all_scanned(spindle)) {
        names_sweep_strays(request->catalog);
    } else {
        return false;
    }
    return true;
}

void *scan_run(void *argument)
{
    struct spindle *spindle = argument;
    struct request request = request_for(spindle, "the scan");
    int64_t news_due = NEVER;

    engine_lock(spindle->engine);
    while (!spindle->engine->stopping) {
        bool held_back = spindle->standby.falling_asleep;

        spindle->scan.worker.busy = true;
        bool worked = !held_back && work(&request, &news_due);
        spindle->scan.worker.busy = false;
        if (!worked || !scan_has_work(spindle) || spindle->standby.falling_asleep)
            engine_wake(&spindle->epoch.worker);
        if (worked) {
            engine_unlock(spindle->engine);
            engine_lock(spindle->engine);
        } else {
            clock_wait_until(&spindle->scan.worker.wake, &spindle->engine->lock,
                             held_back ? NEVER : news_due);
        }
    }
    request_end(&request, 0);
    return NULL;
}
