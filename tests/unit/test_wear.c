/* What spares the flash: the daily budget, and the filter for bulk reads. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/clock.h"
#include "policy/steward.h"
#include "policy/wear.h"

#define HOUR (3600 * SECOND)

static void writes_count_for_a_day_and_in_the_total_for_ever(void **state)
{
    struct wear wear = {0};
    int64_t date = 500000 * HOUR - 1;

    (void)state;
    wear_note(&wear, 74, date);
    assert_true(wear_allows_caching(&wear, 100, date));
    wear_note(&wear, 1, date + HOUR);
    assert_false(wear_allows_caching(&wear, 100, date + HOUR));
    assert_true(wear_allows_changes(&wear, 100, date + HOUR));
    wear_note(&wear, 25, date + HOUR);
    assert_false(wear_allows_changes(&wear, 100, date + 24 * HOUR));
    assert_int_equal(wear_of_last_day(&wear, date + 25 * HOUR), 26);
    assert_int_equal(wear_of_last_day(&wear, date + 1000 * HOUR), 0);
    assert_int_equal(wear.total, 100);
}

static void a_date_that_jumps_back_holds_nothing_up_for_longer(void **state)
{
    struct wear wear = {0};

    (void)state;
    wear_note(&wear, 100, 500000 * HOUR);
    assert_int_equal(wear_of_last_day(&wear, 7 * HOUR), 100);
    assert_int_equal(wear_of_last_day(&wear, 32 * HOUR), 0);
}

static struct steward *steward;
static int64_t now;

static int start(void **state)
{
    struct policy_config config = policy_default_config();

    (void)state;
    steward = steward_create(&config);
    tier_set_capacity(&steward->flash, GIB);
    return 0;
}

static int stop(void **state)
{
    (void)state;
    steward_destroy(steward);
    return 0;
}

/* In pieces of half an extent. Returns how much of the file the policy then knows. */
static uint64_t read_file(uint64_t node, uint64_t size, int64_t rate)
{
    const uint64_t piece = EXTENT_SIZE / 2;
    uint64_t known = 0;

    now += 10 * SECOND;
    for (uint64_t at = 0; at < size; at += piece, now += (int64_t)piece * SECOND / rate)
        steward_note_access(steward, (struct prefetch_file){node, size, 0}, at, piece, false, now);
    for (struct extent_key key = {node, 0}; key.index < extent_count(size); key.index++)
        known += policy_standing(steward->flash.policy, key) != POLICY_UNKNOWN ? EXTENT_SIZE : 0;
    return known;
}

static void a_short_or_a_slow_read_is_not_bulk(void **state)
{
    (void)state;
    assert_int_equal(read_file(1, 60 * MIB, 100 * MIB), 60 * MIB);
    now += HOUR;
    assert_int_equal(read_file(2, 500 * MIB, MIB), 500 * MIB);
}

static void bulk_is_let_in_only_when_it_is_read_again(void **state)
{
    (void)state;
    assert_int_equal(read_file(1, 500 * MIB, 100 * MIB), 0);
    assert_int_equal(read_file(2, MIB, 100 * MIB), MIB);
    assert_int_equal(read_file(1, 500 * MIB, 100 * MIB), 500 * MIB);
}

static void a_backup_that_outgrows_the_cache_is_never_let_in(void **state)
{
    (void)state;
    for (int night = 0; night < 3; night++)
        assert_int_equal(read_file(1, 3 * GIB, 100 * MIB), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(writes_count_for_a_day_and_in_the_total_for_ever),
        cmocka_unit_test(a_date_that_jumps_back_holds_nothing_up_for_longer),
        cmocka_unit_test_setup_teardown(a_short_or_a_slow_read_is_not_bulk, start, stop),
        cmocka_unit_test_setup_teardown(bulk_is_let_in_only_when_it_is_read_again, start, stop),
        cmocka_unit_test_setup_teardown(a_backup_that_outgrows_the_cache_is_never_let_in, start,
                                        stop),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
