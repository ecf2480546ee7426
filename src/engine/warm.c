/* Filling the cache on request. */
#include "base/units.h"
#include "catalog/extents.h"
#include "engine/background/fill.h"
#include "engine/background/media.h"
#include "engine/background/pins.h"
#include "engine/core/contents.h"
#include "engine/core/exclusions.h"
#include "engine/core/listing.h"

#define NAMES_PER_BATCH 256
#define ATTEMPTS_MAX    8

struct warming {
    struct request request;
    enum warm_depth depth;
    bool began_with_flash;
    struct warm_progress *progress;
    warm_observer *observer;
    void *context;
    GArray *dirs;      /* ids still to be read */
    GHashTable *links; /* ids of the hard-linked files already counted */
    struct error *error;
    int first_error; /* of one file; the rest are still warmed */
};

static int report_progress(struct warming *warming)
{
    engine_pace(warming->request.engine);
    engine_unlock(warming->request.engine);
    bool goes_on = warming->observer(warming->context, warming->progress);
    engine_lock(warming->request.engine);
    return goes_on ? 0 : -ECANCELED;
}

static uint64_t capacity_of(const struct engine *engine)
{
    const struct catalog *catalog = engine->catalog;

    return catalog->has_store ? catalog->tier->capacity -
                                    MIN(catalog->tier->held[HOLD_PINNED], catalog->tier->capacity)
                              : engine->config.ram_size;
}

/* Counts an extent, unless it would push out what this same request has cached. */
static int count_extent(struct warming *warming, uint64_t length)
{
    uint64_t cost = warming->progress->cost + extent_cost(length);

    if (cost > capacity_of(warming->request.engine))
        return -ENOSPC;
    warming->progress->cost = cost;
    warming->progress->bytes += length;
    return 0;
}

/* -EAGAIN if the file changed meanwhile. */
static int try_extent(struct warming *warming, struct node *node, uint64_t index)
{
    struct request *request = &warming->request;
    struct catalog *catalog = request->catalog;
    struct extent_key key = {node->id, index};
    struct store_ref ref;

    if (extents_find(catalog, key, &ref)) {
        const struct hold *hold = tier_find_hold(catalog->tier, key);

        if (hold && hold->kind == HOLD_PINNED) {
            warming->progress->bytes += ref.length;
            return 0;
        }
        extents_hold(catalog, key, HOLD_NONE);
        policy_note_wanted(catalog->tier->policy, key, extent_cost(ref.length), clock_now());
        return count_extent(warming, ref.length);
    }
    g_autoptr(GBytes) extent = ram_get(catalog->ram, key);
    int rc = extent ? 1 : contents_fetch(request, node, index, &extent);
    if (rc <= 0)
        return rc == 0 || rc == RETRY ? -EAGAIN : rc;

    struct warm_progress before = *warming->progress;
    rc = count_extent(warming, g_bytes_get_size(extent));
    if (rc == 0 && catalog->has_store) {
        policy_note_wanted(catalog->tier->policy, key, extent_cost(g_bytes_get_size(extent)),
                           clock_now());
        rc = fill_store(request, node, index, extent, node->data_version);
    } else if (rc == 0) {
        policy_note_wanted(catalog->steward->ram.policy, key, extent_cost(g_bytes_get_size(extent)),
                           clock_now());
        ram_put(catalog->ram, key, extent, HOLD_NONE, clock_now());
    }
    if (rc < 0)
        *warming->progress = before;
    return rc;
}

static int warm_extent(struct warming *warming, struct node *node, uint64_t index)
{
    struct engine *engine = warming->request.engine;
    int rc = -EAGAIN;

    for (int attempt = 0; attempt < ATTEMPTS_MAX && rc == -EAGAIN; attempt++) {
        while (contents_in_flux(node) && warming->request.spindle->drain.running)
            pthread_cond_wait(&engine->progress, &engine->lock);
        if (index * EXTENT_SIZE < node_floor(node))
            rc = try_extent(warming, node, index);
        else
            break;
    }
    if (rc != -EAGAIN)
        return rc;
    /* What is in the journal, or keeps changing, comes to flash after its drain. */
    if (engine->catalog->has_store && index * EXTENT_SIZE < node->attr.size)
        policy_note_wanted(engine->catalog->tier->policy, (struct extent_key){node->id, index},
                           extent_cost(node->attr.size - index * EXTENT_SIZE), clock_now());
    return 0;
}

/* Returns `rc` if it ends the whole request. */
static int note_failure(struct warming *warming, struct node *node, int rc)
{
    struct request *request = &warming->request;

    if (rc == 0 || rc == -ECANCELED || rc == -ENOSPC || rc == -EDQUOT)
        return rc;
    if (warming->began_with_flash && !request->catalog->has_store)
        return error_set(warming->error, -EIO, "the flash has failed or gone");
    if (warming->first_error == 0) {
        g_autofree char *path = names_disk_path(request->catalog, node);

        warming->first_error = error_set(warming->error, rc, "cannot read %s/%s: %s",
                                         request->spindle->path, path ? path : "", strerror(-rc));
    }
    return 0;
}

static int warm_node(struct warming *warming, struct node *node, const char *name)
{
    int rc = 0;

    if (!request_move_to(&warming->request, node))
        return 0;
    warming->progress->names++;
    if (node_is_dir(node))
        g_array_append_val(warming->dirs, node->id);
    if (warming->depth == WARM_NAMES || !S_ISREG(node->attr.mode) ||
        exclusions_match(warming->request.engine, node) ||
        (node->attr.nlink > 1 &&
         !g_hash_table_add(warming->links, g_memdup2(&node->id, sizeof node->id))))
        return 0;
    struct media_ends ends =
        warming->depth == WARM_HEADS ? media_ends(name) : (struct media_ends){UINT64_MAX, 0};
    if (ends.head == 0)
        return 0;
    uint64_t first_new = extent_count(node_floor(node));
    for (uint64_t index = 0; rc == 0 && index < extent_count(node->attr.size); index++) {
        if (index * EXTENT_SIZE >= ends.head)
            index = MAX(index, (node->attr.size - MIN(ends.tail, node->attr.size)) / EXTENT_SIZE);
        /* Beyond the floor, only what was written has anything to cache. */
        const struct range *range = index >= first_new && node->delta
                                        ? ranges_next(&node->delta->data, index * EXTENT_SIZE)
                                        : NULL;
        if (range)
            index = MAX(index, range->start / EXTENT_SIZE);
        else if (index >= extent_count(node_floor(node)))
            break;
        rc = warm_extent(warming, node, index);
        if (rc == 0)
            rc = report_progress(warming);
    }
    return note_failure(warming, node, rc);
}

static int warm_batch(struct warming *warming, const GArray *names)
{
    struct catalog *catalog = warming->request.catalog;
    int rc = 0;

    for (unsigned i = 0; rc == 0 && i < names->len; i++) {
        const struct name *name = &g_array_index(names, struct name, i);
        struct node *node = nodes_get(catalog, name->node);

        if (node)
            rc = warm_node(warming, node, name->name);
        node_release(catalog, node);
    }
    return rc == 0 ? report_progress(warming) : rc;
}

static int warm_dir(struct warming *warming, struct node *dir)
{
    struct request *request = &warming->request;

    for (uint64_t after = 0;;) {
        g_autoptr(GArray) names = NULL;
        int rc;

        request_move_to(request, dir);
        if (!names_are_complete(request->catalog, dir) && catalog_is_full(request->catalog))
            return -ENOSPC;
        do
            rc = listing_read(request, dir, after, NAMES_PER_BATCH, &names);
        while (request_again(request, rc));
        request_give_turn(request);
        if (rc < 0)
            return note_failure(warming, dir, rc);
        rc = warm_batch(warming, names);
        if (rc < 0 || names->len < NAMES_PER_BATCH)
            return rc;
        after = g_array_index(names, struct name, names->len - 1).cookie;
    }
}

static int warm_tree(struct warming *warming, uint64_t id)
{
    struct catalog *catalog = warming->request.catalog;
    struct node *node = nodes_get(catalog, id);
    const char *exclusion = node ? exclusions_match(warming->request.engine, node) : NULL;
    int rc;

    if (!node)
        rc = error_set(warming->error, -ENOENT, "the file is no longer there");
    else if (exclusion && warming->depth != WARM_NAMES)
        rc = error_set(warming->error, -EPERM,
                       "it is never cached, because of exclude=%s; mount without that", exclusion);
    else
        rc = warm_node(warming, node, NULL);
    node_release(catalog, node);
    while (rc == 0 && warming->dirs->len > 0) {
        node = nodes_get(catalog, g_array_index(warming->dirs, uint64_t, warming->dirs->len - 1));
        g_array_set_size(warming->dirs, warming->dirs->len - 1);
        rc = node ? warm_dir(warming, node) : 0;
        node_release(catalog, node);
    }
    return rc;
}

int engine_warm(struct engine *engine, uint64_t node, enum warm_depth depth,
                struct warm_progress *progress, warm_observer *observer, void *context,
                struct error *error)
{
    g_autoptr(GArray) dirs = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    g_autoptr(GHashTable) links = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    struct warming warming = {.depth = depth,
                              .progress = progress,
                              .observer = observer,
                              .context = context,
                              .dirs = dirs,
                              .links = links,
                              .error = error};
    const struct caller caller = {.uid = engine->uid};

    request_begin(&warming.request, engine, node, &caller, "exces warm");
    warming.request.errand.cause = CAUSE_COMMAND;
    warming.began_with_flash = engine->catalog->has_store;
    /* What is pinned is out of the way of what is warmed, and what is warmed may be pinned. */
    pins_sweep(engine, false);
    int rc = warm_tree(&warming, node);
    pins_sweep(engine, false);
    if (rc == -ECANCELED)
        error_set(error, rc, "cancelled");
    if (rc == -EDQUOT)
        error_set(error, rc,
                  "the flash has taken as much as its daily budget allows; try again tomorrow, or "
                  "raise flash_budget");
    if (rc == -ENOSPC) {
        g_autofree char *size = units_format_size(progress->bytes);

        error_set(error, rc, "the cache is full after %s; warm less, or raise %s", size,
                  warming.began_with_flash ? "cache_size" : "ram_size or add flash with cache=");
    }
    catalog_flush(engine->catalog, &engine->lock);
    return request_end(&warming.request, rc < 0 ? rc : warming.first_error);
}
