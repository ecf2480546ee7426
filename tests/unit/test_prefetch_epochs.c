/* When the disk stops and wakes. */
#include "prefetch_world.h"

static const struct prefetch_file film = {1, 16 * GIB, 0};
static const struct extent_key a_name = {0, 0};

/* One time unit of the disk. Returns the extent that it fetched, or -1. */
static int fetch_one(void)
{
    /* A tenth of a block is no whole number of bytes, so times are off by microseconds. */
    if (world.asleep && next_need() > world.now + SECOND + MILLISECOND)
        return -1;
    g_autoptr(GArray) items = plan();
    assert_int_equal(expire(), 0);
    if (items->len == 0) {
        stop(true);
        return -1;
    }
    wake();
    put_in_cache(item_at(items, 0).key);
    prefetcher_note_fetched(world.prefetcher, item_at(items, 0), EXTENT_SIZE);
    return (int)item_at(items, 0).key.index;
}

/* Of Papathanasiou and Scott: blocks A to F, ten time units each, a cache of three, one a fetch. */
static void figure_3(void **state)
{
    (void)state;
    const struct prefetch_file blocks = {1, 6 * EXTENT_SIZE, 0};
    g_autoptr(GString) fetches = g_string_new(NULL);
    g_autoptr(GString) idle_intervals = g_string_new(NULL);
    int time = 0, last_fetch = 0;

    world.view.capacity = 3 * EXTENT_SIZE;
    world.view.break_even = SECOND;
    give_hint(blocks, HINT_SEQUENTIAL, 2 * SECOND, 62 * SECOND);
    for (uint64_t tenths = 0; tenths < 60 && time < 100;) {
        uint64_t offset = tenths * EXTENT_SIZE / 10;
        bool can_read = is_cached(NULL, (struct extent_key){1, tenths / 10});

        world.now = ++time * SECOND;
        int block = fetch_one();
        if (block >= 0) {
            g_string_append_printf(fetches, "%c%d ", 'A' + block, time);
            if (time > last_fetch + 1)
                g_string_append_printf(idle_intervals, "%d ", time - last_fetch - 1);
            last_fetch = time;
        }
        assert_true(g_hash_table_size(world.cached) <= 3);
        if (can_read)
            read_at(blocks, offset, ++tenths * EXTENT_SIZE / 10 - offset);
    }
    g_string_append_printf(idle_intervals, "%d", time - last_fetch);
    assert_string_equal(fetches->str, "A1 B2 C3 D31 E32 F33 ");
    assert_string_equal(idle_intervals->str, "27 28");
    assert_int_equal(time, 61);
}

static void a_film_costs_one_spin_up_of_seconds(void **state)
{
    (void)state;
    struct player player = {{1, 1600 * MIB, 0}, FILM_RATE, 0};

    miss(a_name);
    play_for(&player, 6 * SECOND);
    assert_true(world.asleep);
    play_for(&player, 2 * HOUR);
    idle_for(HOUR);
    assert_int_equal(world.spin_ups, 1);
}

static void a_small_cache_is_refilled_just_in_time(void **state)
{
    (void)state;
    struct player player = {film, FILM_RATE, 0};

    world.view.capacity = 64 * MIB;
    play_for(&player, 20 * MINUTE);
    player.rate = 2 * FILM_RATE;
    play_for(&player, 10 * MINUTE);
    assert_int_equal(world.stalls, 1);
    assert_in_range(world.spin_ups, 9, 10);
}

static void a_cached_head_covers_the_spin_up(void **state)
{
    (void)state;
    struct player player = {{1, 64 * MIB, 0}, FILM_RATE, 0};

    world.view.break_even = 10 * MINUTE;
    for (uint64_t i = 0; i < 64; i++)
        put_in_cache((struct extent_key){1, i});
    burst();
    stop(false);
    play_for(&player, MINUTE);
    assert_int_equal(world.spin_ups, 1);
    assert_int_equal(world.stalls, 0);
}

static int64_t minutes_ahead(void)
{
    return (next_need() - world.now + MINUTE / 2) / MINUTE;
}

static void bumps_double_the_prefetch_time_up_to_the_room(void **state)
{
    (void)state;
    struct player player = {film, 64 * KIB, 0};

    world.view.capacity = 64 * KIB * 5 * 3600;
    play_for(&player, 15 * SECOND);
    assert_int_equal(minutes_ahead(), 120);
    play_for(&player, 2 * HOUR);
    assert_int_equal(minutes_ahead(), 240);
    play_for(&player, 4 * HOUR - 10 * SECOND);
    assert_int_equal(minutes_ahead(), 300);
    assert_int_equal(world.stalls, 1);
}

static void holes_cut_the_prefetch_time(void **state)
{
    (void)state;
    struct player player = {film, 64 * KIB, 0};

    for (int hole = 0; hole < 2; hole++) {
        play_for(&player, 90 * MINUTE);
        miss(a_name);
        burst();
    }
    assert_int_equal(minutes_ahead(), 90);
}

static void nothing_wakes_the_disk_in_vain(void **state)
{
    (void)state;
    struct player player = {film, FILM_RATE, 0};

    read_for(&player, 4 * SECOND);
    for (int failures = 1; failures <= 2; failures++) {
        g_array_unref(plan());
        read_for(&player, IDLE_TIMEOUT);
        stop(false);
        assert_int_equal(next_need() == NEVER, failures == 2);
        wake();
    }

    burst();
    stop(false);
    prefetcher_forget_file(world.prefetcher, film.node);
    world.view.capacity = 8 * MIB;
    world.spin_ups = 0;
    for (uint64_t node = 2; node < 200; node++)
        give_hint((struct prefetch_file){node, 4 * MIB, 0}, HINT_SEQUENTIAL, (int64_t)node * MINUTE,
                  (int64_t)node * MINUTE);
    idle_for(4 * HOUR);
    assert_int_equal(world.spin_ups, 1);
}

static void a_hint_wakes_the_disk_no_sooner_than_it_must(void **state)
{
    (void)state;
    struct player player = {{1, 200 * MIB, 0}, MIB, 0};

    world.view.capacity = 64 * MIB;
    give_hint(player.file, HINT_SEQUENTIAL, HOUR, HOUR + 200 * SECOND);
    idle_for(HOUR - 6 * SECOND);
    assert_int_equal(world.spin_ups, 0);
    idle_for(6 * SECOND);
    play_for(&player, HOUR);
    assert_int_equal(world.stalls, 0);
    assert_int_equal(world.spin_ups, 4);
}

static void asking_again_is_cheap(void **state)
{
    (void)state;
    struct player player = {{1, GIB, 0}, FILM_RATE, 0};

    for (uint64_t i = 0; i < 8000; i++)
        put_in_cache((struct extent_key){1, i});
    read_for(&player, 4 * SECOND);
    int64_t need = next_need();
    world.probes = 0;
    assert_int_equal(next_need(), need);
    assert_int_equal(world.probes, 1);
}

static void no_stop_is_advised_without_a_reader_or_during_a_browse(void **state)
{
    (void)state;
    struct player player = {film, FILM_RATE, 0};

    miss(a_name);
    world.now += 2 * MINUTE;
    assert_false(advises_stop());
    for (int click = 0; click < 20; click++) {
        miss(a_name);
        play_for(&player, click % 2 ? 6 * SECOND : 4 * SECOND);
        assert_false(world.asleep);
    }
    play_for(&player, 9 * SECOND);
    assert_true(world.asleep);
}

static void failed_predictions_fall_back_to_the_timeout_until_they_hold_again(void **state)
{
    (void)state;
    struct player player = {film, FILM_RATE, 0};

    play_for(&player, 2 * MINUTE);
    for (int failure = 0; failure < 3; failure++) {
        read_for(&player, 2 * MINUTE);
        burst();
        stop(true);
        miss(a_name);
    }
    for (int success = 0; success < 3; success++) {
        read_for(&player, 10 * SECOND);
        burst();
        assert_int_equal(advises_stop(), success == 2);
        read_for(&player, 2 * MINUTE);
        miss(a_name);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(figure_3),
        WORLD_TEST(a_film_costs_one_spin_up_of_seconds),
        WORLD_TEST(a_small_cache_is_refilled_just_in_time),
        WORLD_TEST(a_cached_head_covers_the_spin_up),
        WORLD_TEST(bumps_double_the_prefetch_time_up_to_the_room),
        WORLD_TEST(holes_cut_the_prefetch_time),
        WORLD_TEST(nothing_wakes_the_disk_in_vain),
        WORLD_TEST(a_hint_wakes_the_disk_no_sooner_than_it_must),
        WORLD_TEST(asking_again_is_cheap),
        WORLD_TEST(no_stop_is_advised_without_a_reader_or_during_a_browse),
        WORLD_TEST(failed_predictions_fall_back_to_the_timeout_until_they_hold_again),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
