/* Hints as schedules, and the depth that they share. */
#include "prefetch_world.h"

#include "policy/prefetch_hints.h"

static const struct prefetch_file file = {1, 100 * MIB, 0};

static void schedules_share_the_depth_by_rate(void **state)
{
    (void)state;
    world.view.capacity = 40 * MIB;
    give_hint(file, HINT_SEQUENTIAL, 0, 100 * SECOND);
    give_hint((struct prefetch_file){2, 300 * MIB, 0}, HINT_SEQUENTIAL, 0, 100 * SECOND);

    g_autoptr(GArray) items = plan();
    assert_int_equal(items->len, 320);
    assert_in_range(count_of(items, 1), 79, 81);
    for (unsigned i = 1; i < items->len; i++)
        assert_true(item_at(items, i - 1).due <= item_at(items, i).due);
}

static void a_newcomer_displaces_only_what_is_needed_later(void **state)
{
    (void)state;
    world.view.capacity = 40 * MIB;
    give_hint(file, HINT_SEQUENTIAL, 0, 100 * SECOND);
    assert_int_equal(burst(), 320);
    give_hint((struct prefetch_file){2, 100 * MIB, 0}, HINT_SEQUENTIAL, 0, 100 * SECOND);
    assert_int_equal(burst(), 160);
    assert_true(is_cached(NULL, (struct extent_key){1, 159}));
    assert_false(is_cached(NULL, (struct extent_key){1, 160}));
    assert_int_equal(summary().held_bytes, 40 * MIB);
    assert_int_equal(summary().depth, 40 * MIB);
}

static void another_disk_keeps_its_share(void **state)
{
    (void)state;
    world.view.capacity = 40 * MIB;
    give_hint(file, HINT_SEQUENTIAL, 0, 100 * SECOND);
    give_hint((struct prefetch_file){2, 100 * MIB, 1}, HINT_SEQUENTIAL, 0, 100 * SECOND);
    assert_int_equal(burst(), 160);
    assert_true(prefetcher_wants_plan(world.prefetcher, 1));
}

static void cached_extents_cost_nothing(void **state)
{
    (void)state;
    world.view.capacity = 10 * MIB;
    for (uint64_t i = 0; i < 720; i++)
        put_in_cache((struct extent_key){1, i});
    give_hint(file, HINT_SEQUENTIAL, HINT_TIME_UNKNOWN, HINT_TIME_UNKNOWN);
    assert_int_equal(burst(), 80);
}

static void a_loop_is_kept_and_a_sequential_file_spent(void **state)
{
    (void)state;
    give_hint(file, HINT_SEQUENTIAL, 0, MINUTE);
    give_hint((struct prefetch_file){2, MIB, 0}, HINT_LOOP, 0, MINUTE);
    give_hint((struct prefetch_file){3, MIB, 0}, HINT_WRITE, 0, MINUTE);
    assert_int_equal(burst(), 808);
    assert_int_equal(prefetcher_note_used(world.prefetcher, (struct extent_key){1, 0}),
                     PREFETCH_SPENT);
    assert_int_equal(prefetcher_note_used(world.prefetcher, (struct extent_key){2, 0}),
                     PREFETCH_KEEP);
    assert_int_equal(prefetcher_note_used(world.prefetcher, (struct extent_key){2, 0}),
                     PREFETCH_NOT_HELD);
}

static void clusters_go_by_probability_and_followers_first(void **state)
{
    (void)state;
    const struct hint_cluster clusters[] = {
        {10 * MIB, MIB, 0.1, 0, {0}},
        {20 * MIB, MIB, 0.6, 2, {0, 77}},
        {30 * MIB, MIB, 0.3, 0, {0}},
        {UINT64_MAX, UINT64_MAX, 0, 0, {0}},
    };
    struct hint hint = {HINT_RANDOM, 0, 10 * MINUTE, 0, clusters, 4};

    world.view.capacity = 2 * MIB;
    prefetcher_note_hint(world.prefetcher, file, &hint, 0, 0);
    assert_int_equal(burst(), 16);
    assert_true(is_cached(NULL, (struct extent_key){1, 160}));
    assert_true(is_cached(NULL, (struct extent_key){1, 240}));
    assert_false(advises_stop());

    read_at(file, 20 * MIB, 4 * KIB);
    assert_true(prefetcher_wants_plan(world.prefetcher, 0));
    g_autoptr(GArray) items = plan();
    assert_int_equal(items->len, 8);
    assert_int_equal(item_at(items, 0).key.index, 80);
    assert_int_equal(miss((struct extent_key){1, 80}), MISS_PREFETCH);
    assert_int_equal(miss((struct extent_key){1, 400}), MISS_COMPULSORY);
}

static void without_clusters_the_file_must_fit(void **state)
{
    (void)state;
    world.view.capacity = 99 * MIB;
    give_hint(file, HINT_RANDOM, 0, MINUTE);
    assert_int_equal(next_need(), NEVER);
    assert_int_equal(burst(), 0);
    world.view.capacity = 100 * MIB;
    assert_int_equal(burst(), 800);
}

static void a_build_costs_one_spin_up(void **state)
{
    (void)state;
    for (uint64_t node = 1; node <= 20000; node++) {
        int64_t time = (int64_t)node * 10 * MILLISECOND;

        give_hint((struct prefetch_file){node, 9000, 0}, HINT_SEQUENTIAL, time, time);
    }
    steer_disk();
    assert_true(world.asleep);
    assert_true(world.probes <= 40000);
    for (uint64_t node = 1; node <= 20000; node++) {
        world.now += 12 * MILLISECOND;
        read_at((struct prefetch_file){node, 9000, 0}, 0, 9000);
        if (node % 1000 == 0)
            steer_disk();
    }
    assert_int_equal(world.spin_ups, 1);
    assert_int_equal(world.stalls, 0);
}

static void hints_end_and_are_bounded(void **state)
{
    (void)state;
    give_hint(file, HINT_LOOP, 0, MINUTE);
    give_hint((struct prefetch_file){2, UINT64_MAX / 2, 0}, HINT_LOOP, INT64_MAX, INT64_MAX);
    idle_for(2 * MINUTE);
    assert_true(prefetcher_has_hint(world.prefetcher, 1));
    idle_for(MINUTE);
    assert_false(prefetcher_has_hint(world.prefetcher, 1));
    for (uint64_t node = 1; node < HINTS_WEIGHT_MAX + 100; node++)
        give_hint((struct prefetch_file){node, KIB, 0}, HINT_SEQUENTIAL, 0, 0);
    assert_int_equal(summary().hints, HINTS_WEIGHT_MAX);
}

static void wrong_hints_shrink_the_depth_and_get_half_the_cache_at_most(void **state)
{
    (void)state;
    world.view.capacity = 64 * MIB;
    world.view.free = 0;
    for (unsigned extents = 256; extents >= 32; extents /= 2) {
        give_hint(file, HINT_SEQUENTIAL, 0, 10 * SECOND);
        assert_in_range(burst(), extents - 1, extents);
        stop(true);
        world.now += 5 * MINUTE;
        expire();
        assert_int_equal(summary().held_bytes, 0);
    }
}

static void an_eviction_miss_sets_the_depth_and_quiet_epochs_restore_it(void **state)
{
    (void)state;
    world.view.capacity = 64 * MIB;
    world.view.free = 0;
    give_hint(file, HINT_SEQUENTIAL, 0, HOUR);
    for (uint64_t i = 0; i < 256; i++)
        prefetcher_note_eviction(world.prefetcher, (struct extent_key){9, i}, EXTENT_SIZE);
    burst();
    stop(true);
    assert_int_equal(miss((struct extent_key){9, 64}), MISS_EVICTION);
    assert_int_equal(miss((struct extent_key){9, 0}), MISS_EVICTION);
    burst();
    assert_int_equal(summary().depth, (32 + 8) * MIB / 2);
    assert_int_equal(summary().held_bytes, summary().depth);

    stop(true);
    assert_int_equal(miss((struct extent_key){9, 1}), MISS_EVICTION);
    burst();
    assert_int_equal(summary().depth, 24 * MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(schedules_share_the_depth_by_rate),
        WORLD_TEST(a_newcomer_displaces_only_what_is_needed_later),
        WORLD_TEST(another_disk_keeps_its_share),
        WORLD_TEST(cached_extents_cost_nothing),
        WORLD_TEST(a_loop_is_kept_and_a_sequential_file_spent),
        WORLD_TEST(clusters_go_by_probability_and_followers_first),
        WORLD_TEST(without_clusters_the_file_must_fit),
        WORLD_TEST(a_build_costs_one_spin_up),
        WORLD_TEST(hints_end_and_are_bounded),
        WORLD_TEST(wrong_hints_shrink_the_depth_and_get_half_the_cache_at_most),
        WORLD_TEST(an_eviction_miss_sets_the_depth_and_quiet_epochs_restore_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
