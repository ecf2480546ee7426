/* The contract that every policy keeps, and what sets the energy-aware ones apart. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/clock.h"
#include "policy/policy.h"
#include "policy/psbc_norm.h"

#define KEYS 64

enum {
    LAPTOP_DISK,
    OTHER_DISK
};

static struct policy *policy;
static GHashTable *stored; /* key -> bytes + 1 */
static int64_t now;

static int stop(void **state)
{
    (void)state;
    g_clear_pointer(&policy, policy_destroy);
    g_clear_pointer(&stored, g_hash_table_unref);
    return 0;
}

static void describe(unsigned disk, const char *profile)
{
    policy_describe_disk(
        policy, disk,
        &(struct spindown_config){.timeout = 20 * SECOND, .profile = *profile_find(profile)});
}

static void start(const char *name, uint64_t extents)
{
    struct policy_config config = policy_default_config();

    stop(NULL);
    config.name = name;
    policy = policy_create(&config, extents * EXTENT_SIZE);
    stored = g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL);
    now = 1000 * SECOND;
    describe(LAPTOP_DISK, "hitachi-dk23da");
}

static void store(struct extent_key key, uint32_t bytes)
{
    g_hash_table_insert(stored, g_memdup2(&key, sizeof key), GUINT_TO_POINTER(bytes + 1));
    policy_note_stored(policy, key, bytes, now);
}

static void evict(struct extent_key key)
{
    assert_true(g_hash_table_remove(stored, &key));
    policy_note_evicted(policy, key);
}

static void read_extent(struct policy_access access)
{
    policy_note_access(policy, access, now);
    if (!g_hash_table_contains(stored, &access.key))
        policy_note_fetch(policy, (struct policy_fetch){access, 4 * MILLISECOND, false}, now);
}

static uint32_t size_of(struct extent_key key)
{
    return key.node > 0 ? EXTENT_SIZE : (uint32_t)(key.index * EXTENT_SIZE / KEYS);
}

/* Returns how many extents it brought in. */
static unsigned reconfigure(void)
{
    struct policy_plan plan;

    policy_make_plan(policy, now, &plan);
    unsigned count = plan.incoming->len;
    for (unsigned i = 0; i < plan.outgoing->len; i++)
        evict(g_array_index(plan.outgoing, struct extent_key, i));
    for (unsigned i = 0; i < count; i++) {
        struct extent_key key = g_array_index(plan.incoming, struct extent_key, i);

        assert_false(g_hash_table_contains(stored, &key));
        store(key, size_of(key));
    }
    policy_free_plan(&plan);
    return count;
}

static void read_file(unsigned disk, uint64_t node, uint64_t extents, int64_t pause)
{
    for (uint64_t index = 0; index < extents; index++, now += pause)
        read_extent((struct policy_access){{node, index}, EXTENT_SIZE, disk, false});
}

/* A busy period of its own. Returns how many extents came in after it. */
static unsigned use_file(unsigned disk, uint64_t node, uint64_t extents, int64_t pause)
{
    read_file(disk, node, extents, pause);
    now += 20 * SECOND;
    policy_note_rest(policy, disk, now);
    now += 100 * SECOND;
    return reconfigure();
}

static unsigned stored_of(uint64_t node)
{
    unsigned count = 0;

    for (uint64_t index = 0; index < 1000; index++)
        count += g_hash_table_contains(stored, &(struct extent_key){node, index}) != 0;
    return count;
}

static void apply_random_event(GRand *random, uint64_t *capacity)
{
    struct extent_key key = {0, g_rand_int(random) % KEYS};
    unsigned disk = (unsigned)key.index % 2;
    int32_t choice = g_rand_int_range(random, 0, 200);

    now += g_rand_int_range(random, 0, 4000) * MILLISECOND;
    if (choice < 130) {
        read_extent((struct policy_access){key, size_of(key), disk, choice < 20});
    } else if (choice < 140) {
        policy_note_rest(policy, disk, now);
    } else if (choice < 146) {
        policy_note_wanted(policy, key, size_of(key), now);
    } else if (choice < 166) {
        store(key, size_of(key));
    } else if (choice < 176 && g_hash_table_contains(stored, &key)) {
        evict(key);
    } else if (choice < 186) {
        g_hash_table_remove(stored, &key);
        policy_note_deleted(policy, key);
        assert_int_equal(policy_standing(policy, key), POLICY_UNKNOWN);
    } else if (choice < 194) {
        bool has_victim = policy_pick_victim(policy, &key);

        assert_int_equal(has_victim, g_hash_table_size(stored) > 0);
        if (has_victim)
            evict(key);
    } else if (choice < 199) {
        *capacity = g_rand_int(random) % (24 * EXTENT_SIZE);
        policy_set_capacity(policy, *capacity);
    } else {
        g_hash_table_remove_all(stored);
        policy_note_emptied(policy);
    }
}

static uint64_t check_standings(void)
{
    uint64_t bytes = 0;

    for (struct extent_key key = {0, 0}; key.index < KEYS; key.index++) {
        bool is_stored = g_hash_table_contains(stored, &key);

        assert_int_equal(policy_standing(policy, key) == POLICY_STORED, is_stored);
        bytes += is_stored ? size_of(key) : 0;
    }
    return bytes;
}

static void every_policy_tracks_the_contents_and_its_plans_fit_and_settle(void **state)
{
    (void)state;
    for (unsigned i = 0; policy_name(i); i++) {
        for (guint32 seed = 1; seed <= 10; seed++) {
            g_autoptr(GRand) random = g_rand_new_with_seed(seed);
            uint64_t capacity = 8 * EXTENT_SIZE;

            start(policy_name(i), 8);
            for (int step = 1; step <= 2000; step++) {
                apply_random_event(random, &capacity);
                check_standings();
                if (step % 25 != 0)
                    continue;
                reconfigure();
                assert_true(check_standings() <= capacity);
                /* What was shed may leave room for something small that ranks below it. */
                for (int plans = 1; reconfigure() > 0; plans++)
                    assert_true(plans <= 3);
            }
        }
    }
}

static void a_slow_readers_file_outlasts_a_fast_readers(void **state)
{
    static const char *const names[] = {"greedydual", "smartsaver", "psbc", "auto", "lru"};

    (void)state;
    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        start(names[i], 100);
        assert_int_equal(use_file(LAPTOP_DISK, 1, 40, 5 * SECOND), 40);
        use_file(LAPTOP_DISK, 2, 60, MILLISECOND);
        use_file(LAPTOP_DISK, 3, 60, MILLISECOND);
        assert_int_equal(stored_of(1), strcmp(names[i], "lru") == 0 ? 0 : 40);
    }
}

static void what_is_no_longer_used_gives_way_in_the_end(void **state)
{
    (void)state;
    for (unsigned i = 0; policy_name(i); i++) {
        start(policy_name(i), 100);
        use_file(LAPTOP_DISK, 1, 60, 2 * SECOND);
        for (uint64_t turn = 0; turn < 200; turn++)
            use_file(LAPTOP_DISK, 2 + turn % 2, 45, MILLISECOND);
        assert_int_equal(stored_of(2) + stored_of(3), 90);
    }
}

static void the_hungrier_disk_has_the_better_claim(void **state)
{
    static const char *const names[] = {"smartsaver", "psbc", "auto"};

    (void)state;
    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        start(names[i], 100);
        describe(OTHER_DISK, "ultrastar-36z15");
        use_file(OTHER_DISK, 1, 40, MILLISECOND);
        use_file(LAPTOP_DISK, 2, 60, MILLISECOND);
        use_file(LAPTOP_DISK, 3, 60, MILLISECOND);
        assert_int_equal(stored_of(1), 40);
    }
}

static void smartsaver_takes_an_envelope_whole_or_not_at_all(void **state)
{
    (void)state;
    start("smartsaver", 100);
    assert_int_equal(use_file(LAPTOP_DISK, 1, 101, SECOND), 0);
    assert_int_equal(use_file(LAPTOP_DISK, 2, 60, 4 * SECOND), 60);
    assert_int_equal(use_file(LAPTOP_DISK, 3, 50, MILLISECOND), 0);
    read_file(LAPTOP_DISK, 4, 10, SECOND);
    assert_int_equal(reconfigure(), 0);
}

static void smartsaver_reclaims_an_envelope_in_lru_order(void **state)
{
    (void)state;
    start("smartsaver", 10);
    use_file(LAPTOP_DISK, 1, 10, MILLISECOND);
    read_file(LAPTOP_DISK, 1, 2, 0);
    assert_int_equal(use_file(LAPTOP_DISK, 2, 8, 10 * SECOND), 8);
    assert_true(g_hash_table_contains(stored, &(struct extent_key){1, 0}));
    assert_true(g_hash_table_contains(stored, &(struct extent_key){1, 1}));
}

static void smartsaver_moves_room_to_the_area_that_lacks_it(void **state)
{
    (void)state;
    start("smartsaver", 100);
    struct policy_rules before = *policy_rules(policy);
    use_file(LAPTOP_DISK, 1, 10, 0);
    assert_true(policy_rules(policy)->journal_area == before.journal_area);

    for (int i = 0; i < 100; i++) {
        policy_note_shortage(policy, LAPTOP_DISK, SHORT_OF_JOURNAL);
        policy_note_rest(policy, LAPTOP_DISK, now);
    }
    assert_true(policy_rules(policy)->journal_area == 14.0 / 16);
    /* An envelope just too large is missed again and again. */
    for (int i = 0; i < 4; i++)
        use_file(LAPTOP_DISK, 2, 101, SECOND);
    assert_true(policy_rules(policy)->journal_area < 14.0 / 16);

    before = *policy_rules(policy);
    policy_note_shortage(policy, LAPTOP_DISK, SHORT_OF_PREFETCH_ROOM);
    policy_note_rest(policy, LAPTOP_DISK, now);
    assert_true(policy_rules(policy)->prefetch_area > before.prefetch_area);
}

static void psbc_promotes_what_is_hit_beyond_the_reach_of_a_scan(void **state)
{
    (void)state;
    start("psbc", 90);
    use_file(LAPTOP_DISK, 1, 30, MILLISECOND);
    use_file(LAPTOP_DISK, 1, 30, MILLISECOND);
    use_file(LAPTOP_DISK, 2, 1000, SECOND);
    assert_int_equal(stored_of(1), 30);
}

/* Returns how much of the hungry disk's old file stays while the laptop disk loops over its own. */
static unsigned kept_beside_a_loop(uint64_t cold_misses_a_turn)
{
    start("psbc", 100);
    describe(OTHER_DISK, "ultrastar-36z15");
    use_file(OTHER_DISK, 1, 60, MILLISECOND);
    for (uint64_t turn = 0; turn < 40; turn++) {
        for (uint64_t i = 0; i < cold_misses_a_turn; i++, now += 10 * SECOND)
            policy_note_fetch(policy,
                              (struct policy_fetch){
                                  {{9, turn * 100 + i}, EXTENT_SIZE, OTHER_DISK, false}, 0, true},
                              now);
    }
    use_file(LAPTOP_DISK, 2, 40, MILLISECOND);
    use_file(LAPTOP_DISK, 3, 40, MILLISECOND);
    return stored_of(1);
}

static void psbc_takes_the_claim_from_a_disk_that_cannot_sleep(void **state)
{
    (void)state;
    assert_int_equal(kept_beside_a_loop(0), 60);
    assert_int_equal(kept_beside_a_loop(30), 20);
}

static void psbc_normalises_between_floor_and_ceiling_and_tunes_the_resolution(void **state)
{
    g_autoptr(GArray) rates = g_array_new(FALSE, FALSE, sizeof(double));
    struct norm norm;

    (void)state;
    norm_init(&norm);
    for (int i = 100; i >= 0; i--)
        g_array_append_vals(rates, &(double){i == 100 ? 1e9 : i}, 1);
    norm_fit(&norm, rates);
    assert_int_equal(norm_apply(&norm, 5), 1);
    assert_int_equal(norm_apply(&norm, 50), 9);
    assert_int_equal(norm_apply(&norm, 95), 17);

    const struct {
        bool helped;
        unsigned resolution;
    } steps[] = {{true, 17}, {true, 18}, {false, 9}, {true, 8}, {false, 16}, {true, 17}};
    for (size_t i = 0; i < G_N_ELEMENTS(steps); i++) {
        *(steps[i].helped ? &norm.regular_saved : &norm.victims_lost) = 1;
        norm_tune(&norm);
        assert_int_equal(norm.resolution, steps[i].resolution);
    }
}

static void auto_does_not_churn_a_loop_that_is_larger_than_the_cache(void **state)
{
    unsigned written = 0;

    (void)state;
    start("auto", 100);
    for (uint64_t turn = 0; turn < 60; turn++) {
        unsigned count = use_file(LAPTOP_DISK, 1 + turn % 3, 50, 100 * MILLISECOND);

        written += turn >= 9 ? count : 0;
    }
    assert_int_equal(written, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_policy_tracks_the_contents_and_its_plans_fit_and_settle),
        cmocka_unit_test(a_slow_readers_file_outlasts_a_fast_readers),
        cmocka_unit_test(what_is_no_longer_used_gives_way_in_the_end),
        cmocka_unit_test(the_hungrier_disk_has_the_better_claim),
        cmocka_unit_test(smartsaver_takes_an_envelope_whole_or_not_at_all),
        cmocka_unit_test(smartsaver_reclaims_an_envelope_in_lru_order),
        cmocka_unit_test(smartsaver_moves_room_to_the_area_that_lacks_it),
        cmocka_unit_test(psbc_promotes_what_is_hit_beyond_the_reach_of_a_scan),
        cmocka_unit_test(psbc_takes_the_claim_from_a_disk_that_cannot_sleep),
        cmocka_unit_test(psbc_normalises_between_floor_and_ceiling_and_tunes_the_resolution),
        cmocka_unit_test(auto_does_not_churn_a_loop_that_is_larger_than_the_cache),
    };

    return cmocka_run_group_tests(tests, NULL, stop);
}
