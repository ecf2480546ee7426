/* A cache, a disk and a virtual clock around a prefetcher: the part that the engine plays. */
#ifndef EXCES_TESTS_PREFETCH_WORLD_H
#define EXCES_TESTS_PREFETCH_WORLD_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "policy/prefetch_run.h"

#define FILM_RATE    (240 * KIB)
#define IDLE_TIMEOUT (20 * SECOND)
#define WAKE_LEAD    (5 * SECOND)

#define WORLD_TEST(test) cmocka_unit_test_setup_teardown(test, world_create, world_destroy)

struct world {
    struct prefetcher *prefetcher;
    struct prefetch_view view;
    GHashTable *cached;
    int64_t now;
    bool asleep;
    int64_t last_demand;
    unsigned spin_ups;
    unsigned stalls; /* reads that waited for a spin-up */
    unsigned probes; /* calls of is_cached */
};

static struct world world;

static inline bool is_cached(void *context, struct extent_key key)
{
    (void)context;
    world.probes++;
    return g_hash_table_contains(world.cached, &key);
}

static inline void put_in_cache(struct extent_key key)
{
    g_hash_table_add(world.cached, g_memdup2(&key, sizeof(key)));
}

static inline int world_create(void **state)
{
    (void)state;
    world = (struct world){
        .prefetcher = prefetcher_create(),
        .view = {0, 5 * SECOND, 8 * GIB, 8 * GIB, 8000000, is_cached, NULL, 0, 0},
        .cached = g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL),
        .asleep = true,
    };
    return 0;
}

static inline int world_destroy(void **state)
{
    (void)state;
    prefetcher_destroy(world.prefetcher);
    g_hash_table_unref(world.cached);
    return 0;
}

static inline struct prefetch_summary summary(void)
{
    return prefetcher_summary(world.prefetcher);
}

static inline GArray *plan(void)
{
    return prefetcher_plan(world.prefetcher, &world.view, world.now);
}

static inline struct prefetch_item item_at(const GArray *items, unsigned index)
{
    assert_true(index < items->len);
    return g_array_index(items, struct prefetch_item, index);
}

static inline unsigned count_of(const GArray *items, uint64_t node)
{
    unsigned count = 0;

    for (unsigned i = 0; i < items->len; i++)
        count += item_at(items, i).key.node == node;
    return count;
}

static inline int64_t next_need(void)
{
    return prefetcher_next_need(world.prefetcher, &world.view, world.now);
}

static inline bool advises_stop(void)
{
    return prefetcher_advises_stop(world.prefetcher, &world.view, world.now);
}

static inline unsigned expire(void)
{
    struct extent_key key;
    unsigned count = 0;

    for (; prefetcher_pop_expired(world.prefetcher, world.now, &key); count++)
        g_hash_table_remove(world.cached, &key);
    return count;
}

/* Plans and fetches, in no time. Returns the number of extents. */
static inline unsigned burst(void)
{
    g_autoptr(GArray) items = plan();

    expire();
    for (unsigned i = 0; i < items->len; i++) {
        put_in_cache(item_at(items, i).key);
        prefetcher_note_fetched(world.prefetcher, item_at(items, i), EXTENT_SIZE);
    }
    return items->len;
}

static inline void wake(void)
{
    world.spin_ups += world.asleep;
    world.asleep = false;
    world.last_demand = world.now;
}

static inline void stop(bool predicted)
{
    world.asleep = true;
    prefetcher_note_stop(world.prefetcher, &world.view, predicted, world.now);
}

static inline enum miss_class miss(struct extent_key key)
{
    enum miss_class class = prefetcher_note_miss(world.prefetcher, 0, key, world.asleep, world.now);

    world.stalls += world.asleep;
    wake();
    return class;
}

/* Within one extent. */
static inline void read_at(struct prefetch_file file, uint64_t offset, uint64_t length)
{
    struct extent_key key = {file.node, offset / EXTENT_SIZE};

    if (!g_hash_table_contains(world.cached, &key))
        miss(key);
    put_in_cache(key);
    prefetcher_note_read(world.prefetcher, file, offset, length, world.now);
    if ((offset + length) % EXTENT_SIZE == 0 &&
        prefetcher_note_used(world.prefetcher, key) == PREFETCH_SPENT)
        g_hash_table_remove(world.cached, &key);
}

static inline void steer_disk(void)
{
    expire();
    if (world.asleep && next_need() > world.now + WAKE_LEAD)
        return;
    if (world.asleep || prefetcher_wants_plan(world.prefetcher, 0)) {
        wake();
        burst();
    }
    if (advises_stop()) {
        stop(true);
    } else if (world.now - world.last_demand >= IDLE_TIMEOUT) {
        burst();
        stop(false);
    }
}

struct player {
    struct prefetch_file file;
    uint64_t rate;
    uint64_t offset;
};

static inline void play_extent(struct player *player)
{
    read_at(player->file, player->offset, EXTENT_SIZE);
    player->offset += EXTENT_SIZE;
    world.now += (int64_t)(EXTENT_SIZE * SECOND / player->rate);
}

/* Reads for a time or to the end of the file, and leaves the disk as it is. */
static inline void read_for(struct player *player, int64_t time)
{
    for (int64_t end = world.now + time; world.now < end && player->offset < player->file.size;)
        play_extent(player);
}

/* The same, with bursts, stops and wakes. */
static inline void play_for(struct player *player, int64_t time)
{
    for (int64_t end = world.now + time; world.now < end && player->offset < player->file.size;) {
        play_extent(player);
        steer_disk();
    }
}

static inline void idle_for(int64_t time)
{
    for (int64_t end = world.now + time; world.now < end; world.now += SECOND)
        steer_disk();
}

static inline void give_hint(struct prefetch_file file, enum hint_pattern pattern, int64_t first,
                             int64_t last)
{
    struct hint hint = {.pattern = pattern, .first_access = first, .last_access = last};

    prefetcher_note_hint(world.prefetcher, file, &hint, world.now, world.now);
}

#endif
