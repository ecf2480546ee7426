#include <glib.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/clock.h"
#include "base/extent.h"
#include "hintd/lesson.h"

#define START  (1000 * SECOND)
#define MINUTE (60 * SECOND)
#define PAGE   (4 * KIB)
#define STEP   (128 * KIB)

struct scene {
    struct run *run;
    int64_t now;
    uint64_t size;
    GRand *dice;
    GArray *lesson;
};

static int set_up(void **state)
{
    struct scene *scene = g_new(struct scene, 1);

    *scene =
        (struct scene){run_create(START, MINUTE), START, 16 * MIB, g_rand_new_with_seed(1), NULL};
    *state = scene;
    return 0;
}

static int tear_down(void **state)
{
    struct scene *scene = *state;

    run_destroy(scene->run);
    g_rand_free(scene->dice);
    g_clear_pointer(&scene->lesson, g_array_unref);
    g_free(scene);
    return 0;
}

static void note(struct scene *scene, enum access_kind kind, const char *path, uint64_t offset,
                 uint64_t length)
{
    run_note(scene->run,
             &(struct access){kind, path, scene->size, {offset, length, scene->now, scene->now}});
}

/* A second later. */
static void read_at(struct scene *scene, const char *path, uint64_t offset, uint64_t length)
{
    scene->now += SECOND;
    note(scene, ACCESS_READ, path, offset, length);
}

/* A pass of which the page cache hides `hidden` percent. */
static void pass(struct scene *scene, const char *path, uint64_t end, int hidden)
{
    for (uint64_t offset = 0; offset < end; offset += STEP)
        if (g_rand_int_range(scene->dice, 0, 100) >= hidden)
            read_at(scene, path, offset, STEP);
}

static void read_within(struct scene *scene, const char *path, uint64_t offset, uint64_t length)
{
    uint64_t page = (uint64_t)g_rand_int_range(scene->dice, 0, (int)(length / PAGE));

    read_at(scene, path, offset + page * PAGE, PAGE);
}

static const struct hint *hint_for(struct scene *scene, const char *path)
{
    const struct hint *found = NULL;

    if (!scene->lesson)
        scene->lesson = lesson_of_run(scene->run);
    for (guint i = 0; i < scene->lesson->len; i++) {
        const struct file_hint *entry = &g_array_index(scene->lesson, struct file_hint, i);

        if (g_str_equal(entry->path, path)) {
            assert_null(found);
            found = &entry->hint;
        }
    }
    assert_non_null(found);
    return found;
}

static void one_pass_is_sequential_however_the_kernel_shapes_it(void **state)
{
    struct scene *scene = *state;

    pass(scene, "plain", scene->size, 0);
    pass(scene, "holes", scene->size, 30);
    read_at(scene, "probed", 0, STEP);
    read_at(scene, "probed", scene->size - PAGE, STEP);
    pass(scene, "probed", scene->size, 0);
    for (uint64_t offset = 0; offset < scene->size; offset += 2 * STEP) {
        read_at(scene, "swapped", offset + STEP, STEP);
        note(scene, ACCESS_READ, "swapped", offset, STEP);
        read_at(scene, "overlapping", offset, 2 * STEP + PAGE);
    }
    scene->size = 100;
    read_at(scene, "tiny", 0, PAGE);
    scene->size = GIB;
    pass(scene, "stopped", 20 * MIB, 0);

    const char *paths[] = {"plain", "holes", "probed", "swapped", "overlapping", "tiny", "stopped"};
    for (size_t i = 0; i < G_N_ELEMENTS(paths); i++)
        assert_int_equal(hint_for(scene, paths[i])->pattern, HINT_SEQUENTIAL);
    assert_int_equal(hint_for(scene, "plain")->first_access, SECOND);
    assert_int_equal(hint_for(scene, "plain")->last_access, 128 * SECOND);
}

static void further_passes_make_a_loop_even_with_most_reads_missing(void **state)
{
    struct scene *scene = *state;

    for (int i = 0; i < 4; i++) {
        pass(scene, "plain", scene->size, 0);
        pass(scene, "cached", scene->size, i ? 85 : 0);
    }
    scene->size = 100;
    read_at(scene, "tiny", 0, PAGE);
    read_at(scene, "tiny", 0, PAGE);
    assert_int_equal(hint_for(scene, "plain")->pattern, HINT_LOOP);
    assert_int_equal(hint_for(scene, "cached")->pattern, HINT_LOOP);
    assert_int_equal(hint_for(scene, "tiny")->pattern, HINT_LOOP);
}

static void a_glance_names_only_what_it_saw(void **state)
{
    struct scene *scene = *state;

    read_at(scene, "film", 0, 4 * PAGE);
    const struct hint *hint = hint_for(scene, "film");
    assert_int_equal(hint->pattern, HINT_RANDOM);
    assert_int_equal(hint->cluster_count, 1);
    assert_int_equal(hint->clusters[0].length, EXTENT_SIZE);
}

static void hot_parts_become_clusters_with_their_shares(void **state)
{
    struct scene *scene = *state;

    scene->size = GIB;
    for (int i = 0; i < 200; i++)
        read_within(scene, "db", i % 4 ? 100 * MIB : 700 * MIB, 2 * MIB);

    const struct hint *hint = hint_for(scene, "db");
    assert_int_equal(hint->pattern, HINT_RANDOM);
    assert_int_equal(hint->cluster_count, 2);
    assert_int_equal(hint->clusters[0].offset, 100 * MIB);
    assert_int_equal(hint->clusters[0].length, 2 * MIB);
    assert_float_equal(hint->clusters[0].probability, 0.75, 0.02);
    assert_float_equal(hint->clusters[1].probability, 0.25, 0.02);
}

static void followers_come_within_a_minute(void **state)
{
    struct scene *scene = *state;

    scene->size = GIB;
    for (int i = 0; i < 5; i++) {
        read_at(scene, "db", 300 * MIB, PAGE);
        read_at(scene, "db", 100 * MIB, PAGE);
        scene->now += 58 * SECOND;
        read_at(scene, "db", 200 * MIB, PAGE);
        scene->now += MINUTE;
    }
    const struct hint_cluster *clusters = hint_for(scene, "db")->clusters;
    assert_int_equal(clusters[2].follower_count, 2);
    assert_int_equal(clusters[2].followers[0], 0);
    assert_int_equal(clusters[2].followers[1], 1);
    assert_int_equal(clusters[0].follower_count, 1);
    assert_int_equal(clusters[1].follower_count, 0);
}

static void reads_all_over_a_file_are_random(void **state)
{
    struct scene *scene = *state;

    for (int i = 0; i < 6000; i++)
        read_within(scene, "covered", 0, scene->size);
    scene->size = 100 * GIB;
    for (int i = 0; i < 6000; i++)
        read_within(scene, "vast", 0, scene->size);
    assert_int_equal(hint_for(scene, "covered")->pattern, HINT_RANDOM);
    assert_int_equal(hint_for(scene, "vast")->pattern, HINT_RANDOM);
    assert_int_equal(hint_for(scene, "vast")->cluster_count, 0);
}

static void the_hottest_clusters_stay_when_there_are_too_many(void **state)
{
    struct scene *scene = *state;

    scene->size = 100 * GIB;
    for (int i = 0; i < 2000; i++) {
        read_within(scene, "db", 0, 90 * GIB);
        read_within(scene, "db", 99 * GIB, MIB);
    }
    const struct hint *hint = hint_for(scene, "db");
    assert_int_equal(hint->cluster_count, HINT_CLUSTERS_MAX);
    assert_int_equal(hint->clusters[HINT_CLUSTERS_MAX - 1].offset, 99 * GIB);
    assert_int_equal(hint->clusters[0].followers[0], HINT_CLUSTERS_MAX - 1);
}

static void changes_are_hinted_with_their_sizes(void **state)
{
    struct scene *scene = *state;

    note(scene, ACCESS_CREATE, "object", 0, 0);
    note(scene, ACCESS_WRITE, "object", 0, 5000);
    read_at(scene, "object", 0, PAGE);
    note(scene, ACCESS_WRITE, "log", MIB, 100);
    note(scene, ACCESS_WRITE, "log", MIB + 100, 50);
    assert_int_equal(hint_for(scene, "object")->pattern, HINT_CREATE);
    assert_int_equal(hint_for(scene, "object")->bytes, 5000);
    assert_int_equal(hint_for(scene, "log")->pattern, HINT_WRITE);
    assert_int_equal(hint_for(scene, "log")->bytes, 150);
}

static void only_long_runs_that_spread_their_accesses_count(void **state)
{
    struct scene *scene = *state;

    for (uint64_t i = 0; i < 1000; i++)
        note(scene, ACCESS_READ, "a", i * PAGE, PAGE);
    assert_false(run_is_worth_learning(scene->run, START + 10 * MINUTE));
    run_note(scene->run, &(struct access){ACCESS_WRITE, "b", 1, {0, 1, START, START + MINUTE}});
    assert_false(run_is_worth_learning(scene->run, START + 10 * MINUTE));
    scene->now += 10 * SECOND;
    read_at(scene, "c", 0, PAGE);
    assert_true(run_is_worth_learning(scene->run, START + MINUTE));
    assert_false(run_is_worth_learning(scene->run, START + MINUTE - 1));
}

static void a_run_is_bounded_and_loses_its_oldest_first(void **state)
{
    struct scene *scene = *state;

    scene->size = GIB;
    for (int i = 0; i < 2 * RUN_FILES_MAX; i++) {
        g_autofree char *path = g_strdup_printf("%d", i);

        read_at(scene, path, 0, PAGE);
        note(scene, ACCESS_WRITE, path, 0, 1);
        read_within(scene, "busy", 0, scene->size);
    }
    const struct run_file *busy = g_hash_table_lookup(scene->run->by_path, "busy");
    assert_in_range(busy->spans->len, FILE_SPANS_MAX / 2, FILE_SPANS_MAX);
    assert_int_equal(scene->run->files.length, RUN_FILES_MAX);
    assert_false(g_hash_table_contains(scene->run->by_path, "0"));
    assert_int_equal(hint_for(scene, "busy")->first_access, 2 * SECOND);
    assert_int_equal(scene->lesson->len, LESSON_HINTS_MAX);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(one_pass_is_sequential_however_the_kernel_shapes_it),
        TEST(further_passes_make_a_loop_even_with_most_reads_missing),
        TEST(a_glance_names_only_what_it_saw),
        TEST(hot_parts_become_clusters_with_their_shares),
        TEST(followers_come_within_a_minute),
        TEST(reads_all_over_a_file_are_random),
        TEST(the_hottest_clusters_stay_when_there_are_too_many),
        TEST(changes_are_hinted_with_their_sizes),
        TEST(only_long_runs_that_spread_their_accesses_count),
        TEST(a_run_is_bounded_and_loses_its_oldest_first),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
