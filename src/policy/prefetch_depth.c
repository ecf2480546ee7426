#include "policy/prefetch_depth.h"

#define EVICTED_MAX 65536

#define LEAST_SHARE (1.0 / 32)
#define GROWTH      (1.0 / 16) /* after an epoch that did no harm */
#define SMOOTHING   0.5        /* the weight of a new estimate */

struct evicted {
    struct extent_key key; /* first, so that a key can stand in for it in a lookup */
    uint64_t number;
    GList link;
};

void depth_init(struct depth *depth)
{
    *depth = (struct depth){
        .share = 1,
        .evicted = g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL),
    };
}

void depth_clear(struct depth *depth)
{
    g_hash_table_unref(depth->evicted);
}

uint64_t depth_for(const struct depth *depth, const struct prefetch_view *view, uint64_t held)
{
    uint64_t harmless = MIN(view->free, view->capacity) + held;
    uint64_t ceiling = CLAMP(harmless, view->capacity / 2, view->capacity);
    double learnt = depth->share * (double)view->capacity;

    return learnt < (double)ceiling ? (uint64_t)learnt : ceiling;
}

void depth_update(struct depth *depth, const struct prefetch_view *view, uint64_t held)
{
    depth->bytes = depth_for(depth, view, held);
    depth->capacity = view->capacity;
}

void depth_begin_epoch(struct depth *depth)
{
    if (!depth->epoch.had_eviction_miss && !depth->epoch.had_waste)
        depth->share = MIN(depth->share + GROWTH, 1);
    depth->epoch = (struct depth_epoch){.first_number = depth->evicted_bytes};
}

void depth_note_held(struct depth *depth, uint64_t held)
{
    depth->epoch.most_held = MAX(depth->epoch.most_held, held);
}

/* From the depth in force, since the share may lie far above the ceiling. */
static void shrink(struct depth *depth, uint64_t excess)
{
    if (depth->capacity == 0)
        return;
    double capacity = (double)depth->capacity;
    double share = ((double)depth->bytes - SMOOTHING * (double)excess) / capacity;

    depth->share = MAX(share, LEAST_SHARE);
    depth->bytes = MIN(depth->bytes, (uint64_t)(depth->share * capacity));
}

static void forget(struct depth *depth, struct evicted *evicted)
{
    g_queue_unlink(&depth->evicted_by_age, &evicted->link);
    g_hash_table_remove(depth->evicted, evicted);
}

void depth_note_eviction(struct depth *depth, struct extent_key key, uint32_t bytes)
{
    struct evicted *evicted = g_hash_table_lookup(depth->evicted, &key);

    if (evicted)
        forget(depth, evicted);
    else if (depth->evicted_by_age.length == EVICTED_MAX)
        forget(depth, depth->evicted_by_age.head->data);
    evicted = g_new(struct evicted, 1);
    *evicted = (struct evicted){key, depth->evicted_bytes, {.data = evicted}};
    g_hash_table_add(depth->evicted, evicted);
    g_queue_push_tail_link(&depth->evicted_by_age, &evicted->link);
    depth->evicted_bytes += bytes;
}

bool depth_note_miss(struct depth *depth, struct extent_key key)
{
    struct evicted *evicted = g_hash_table_lookup(depth->evicted, &key);

    if (!evicted)
        return false;
    if (evicted->number >= depth->epoch.first_number && !depth->epoch.had_eviction_miss) {
        /* Had the burst ended just before this eviction, there would have been no miss. */
        uint64_t too_much = MIN(depth->evicted_bytes - evicted->number, depth->epoch.most_held);
        uint64_t estimate = depth->epoch.most_held - too_much;

        shrink(depth, depth->bytes - MIN(estimate, depth->bytes));
        depth->epoch.had_eviction_miss = true;
    }
    forget(depth, evicted);
    return true;
}

void depth_note_waste(struct depth *depth, uint64_t bytes)
{
    shrink(depth, bytes);
    depth->epoch.had_waste = true;
}
