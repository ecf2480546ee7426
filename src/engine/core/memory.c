#include "engine/core/memory.h"

#include <malloc.h>

#define ALLOWANCE (32 * MIB)

/* A checkpoint of more might not fit a file of the journal. */
#define PENDING_MAX GIB

/*
 * What each thing takes in the catalog, its delta and a plan together, with the allocator's share
 * on a 64-bit machine. `make bench-scale` shows whether they still hold.
 */
#define NODE_COST   1100U
#define DATA_COST   160U
#define THING_COST  260 /* a name, a range or an xattr */
#define NAME_COPIES 3

/* The policy's record of an extent on flash. For whole extents that is under 0.1% of the cache. */
#define RANK_COST 80

/* Shedding walks over all that is pending, so it is done in few steps. */
#define SHED_STEP (4 * MIB)

#define WORTH_GIVING_BACK (8 * MIB)

uint64_t memory_cost_of(const struct node *node)
{
    const struct delta *delta = node->delta;

    return NODE_COST + (delta->fields & FIELD_DATA ? DATA_COST : 0) +
           (uint64_t)delta_weight(delta) * THING_COST + delta->name_bytes * NAME_COPIES +
           (node->xattrs ? 2 * g_bytes_get_size(node->xattrs) : 0) +
           (S_ISLNK(node->attr.mode) ? node->attr.size : 0);
}

static uint64_t eighths_of_limit(const struct spindle *spindle, unsigned eighths)
{
    const struct engine *engine = spindle->engine;
    uint64_t limit = (MIN(engine->config.ram_size, 64 * GIB) + ALLOWANCE) / engine->spindles->len;

    return MIN(limit, PENDING_MAX) / 8 * eighths;
}

bool memory_is_tight(const struct spindle *spindle)
{
    return spindle->pending.memory >= eighths_of_limit(spindle, 7);
}

/* What comes during a drain is in no plan yet, and so takes half its cost. */
bool memory_is_spent(const struct spindle *spindle)
{
    return spindle->pending.memory >= eighths_of_limit(spindle, 9);
}

static uint64_t minus(uint64_t from, uint64_t amount)
{
    return from - MIN(amount, from);
}

static struct memory_use measure(const struct engine *engine)
{
    struct memory_use use = {0, engine->mirrors.used, ram_bytes(engine->catalog->ram)};

    for (unsigned i = 0; i < engine->spindles->len; i++)
        use.pending += engine_spindle(engine, i)->pending.memory;
    return use;
}

void memory_share(struct engine *engine)
{
    struct memory_use *peak = &engine->memory_peak;
    struct memory_use use = measure(engine);
    uint64_t ranks = minus(engine->catalog->stored_count * RANK_COST, engine->flash.size / 1000);
    uint64_t rest = minus(engine->config.ram_size, minus(use.pending, ALLOWANCE));

    *peak = (struct memory_use){MAX(peak->pending, use.pending), MAX(peak->mirrors, use.mirrors),
                                MAX(peak->clean, use.clean)};
    engine->mirrors.limit = rest;
    ram_set_capacity(engine->catalog->ram, minus(rest, use.mirrors + ranks));
}

void memory_give_back(struct engine *engine)
{
    struct memory_use *peak = &engine->memory_peak;
    struct memory_use use = measure(engine);

    if (minus(peak->pending, use.pending) + minus(peak->mirrors, use.mirrors) +
            minus(peak->clean, use.clean) <
        WORTH_GIVING_BACK)
        return;
    *peak = use;
    /* Not engine_unlock, which would ask the syncer for another round. */
    pthread_mutex_unlock(&engine->lock);
    malloc_trim(0);
    engine_lock(engine);
}

void memory_shed_mirrors(struct spindle *spindle)
{
    const struct mirror_budget *mirrors = &spindle->engine->mirrors;
    uint64_t *shed_at = &spindle->pending.memory_when_shed;
    GHashTableIter iterator;
    void *node;

    *shed_at = MIN(*shed_at, spindle->pending.memory);
    /* A plan has its own hold on them. */
    if (mirrors->used <= mirrors->limit + SHED_STEP || spindle->drain.plan ||
        spindle->pending.memory < *shed_at + SHED_STEP)
        return;
    *shed_at = spindle->pending.memory;
    g_hash_table_iter_init(&iterator, spindle->pending.nodes);
    while (mirrors->used > mirrors->limit && g_hash_table_iter_next(&iterator, &node, NULL))
        ranges_drop_mirrors(&((struct node *)node)->delta->data);
}
