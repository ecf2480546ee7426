#include <glib.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/clock.h"
#include "policy/spindown.h"

#define MINUTE (60 * SECOND)
#define HOUR   (60 * MINUTE)
#define DAY    (24 * HOUR)

static struct spindown *create(const char *profile, int64_t timeout, uint32_t max_spinups)
{
    struct spindown_config config = {timeout, max_spinups, *profile_find(profile)};

    return spindown_create(&config, 0);
}

static void note_idle_times(struct spindown *spindown, int64_t idle, int times)
{
    while (times--)
        spindown_note_idle(spindown, idle);
}

/* The worst user: one who needs the disk just after each stop. Returns the spin-ups. */
static unsigned pester(struct spindown *spindown, int64_t start, int64_t length)
{
    g_autoptr(GArray) wakes = g_array_new(FALSE, FALSE, sizeof(int64_t));
    uint32_t budget = spindown_budget(spindown);

    for (int64_t last = start, now; (now = spindown_deadline(spindown, last) + 1) < start + length;
         last = now) {
        spindown_note_idle(spindown, now - last);
        spindown_note_spin_up(spindown, now);
        g_array_append_val(wakes, now);
        if (budget && wakes->len > budget)
            assert_true(now - g_array_index(wakes, int64_t, wakes->len - 1 - budget) > DAY);
    }
    return wakes->len;
}

static void a_day_and_a_week_stay_within_the_budget(void **state)
{
    (void)state;
    static const struct spindown_case {
        const char *profile;
        int64_t timeout;
        uint32_t max_spinups;
        uint32_t budget;
    } cases[] = {
        {"default", SPINDOWN_AUTO, 0, 24}, {"hitachi-dk23da", SPINDOWN_AUTO, 0, 164},
        {"default", SPINDOWN_AUTO, 1, 1},  {"default", SECOND, 7, 7},
        {"default", SECOND, 1000, 1000},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++)
        for (unsigned days = 1; days <= 7; days += 6) {
            struct spindown *spindown =
                create(cases[i].profile, cases[i].timeout, cases[i].max_spinups);
            unsigned wakes = pester(spindown, 0, days * DAY);

            assert_int_equal(spindown_budget(spindown), cases[i].budget);
            assert_in_range(wakes, (days * cases[i].budget * 9 + 9) / 10, days * cases[i].budget);
            spindown_destroy(spindown);
        }
}

static void accesses_just_after_the_timeout_stay_within_the_budget(void **state)
{
    (void)state;
    for (int fixed = 0; fixed < 2; fixed++) {
        struct spindown *spindown = create("default", fixed ? MINUTE : SPINDOWN_AUTO, 24);

        for (int64_t last = 0, now; last < 7 * DAY; last = now) {
            now = last + spindown_timeout(spindown) + SECOND;
            if (now > spindown_deadline(spindown, last))
                spindown_note_spin_up(spindown, now);
            spindown_note_idle(spindown, now - last);
            assert_in_range(spindown_recent_spin_ups(spindown, now), 1, 24);
        }
        spindown_destroy(spindown);
    }
}

static void the_budget_is_spread_over_the_day(void **state)
{
    (void)state;
    struct spindown *spindown = create("default", SECOND, 24);

    assert_in_range(pester(spindown, 0, 6 * HOUR), 6, 10);
    spindown_destroy(spindown);
}

static void an_explicit_timeout_is_taken_as_it_is(void **state)
{
    (void)state;
    struct spindown *spindown = create("default", 2 * SECOND, 0);

    assert_int_equal(pester(spindown, 0, HOUR), 1799);
    assert_int_equal(spindown_timeout(spindown), 2 * SECOND);
    assert_int_equal(spindown_budget(spindown), 0);
    spindown_destroy(spindown);

    spindown = create("default", NEVER, 5);
    spindown_note_spin_up(spindown, HOUR);
    assert_int_equal(spindown_deadline(spindown, HOUR), NEVER);
    spindown_destroy(spindown);
}

static void the_timeout_follows_the_idle_periods(void **state)
{
    (void)state;
    struct spindown *spindown = create("default", SPINDOWN_AUTO, 0);

    assert_int_equal(spindown_timeout(spindown), 10 * MINUTE);
    note_idle_times(spindown, 12 * MINUTE, 5);
    assert_in_range(spindown_timeout(spindown), 12 * MINUTE, 14 * MINUTE);
    note_idle_times(spindown, SECOND, 10000);
    note_idle_times(spindown, 8 * HOUR, 1);
    assert_in_range(spindown_timeout(spindown), 12 * MINUTE, 14 * MINUTE);
    note_idle_times(spindown, 3 * HOUR, 20);
    assert_int_equal(spindown_timeout(spindown), 10 * MINUTE);
    spindown_destroy(spindown);
}

static void the_timeout_starts_at_break_even_and_keeps_its_floor(void **state)
{
    (void)state;
    struct spindown_config config = {.profile = *profile_default()};
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    config.profile.least_timeout = 20 * SECOND;
    struct spindown *spindown = spindown_create(&config, 0);
    assert_int_equal(spindown_timeout(spindown), profile_break_even(&config.profile));
    for (int i = 0; i < 10000; i++) {
        spindown_note_idle(spindown, g_rand_int_range(random, 0, 200) * SECOND);
        assert_true(spindown_timeout(spindown) >= 20 * SECOND);
    }
    note_idle_times(spindown, HOUR, 50);
    assert_int_equal(spindown_timeout(spindown), 20 * SECOND);
    spindown_destroy(spindown);
}

static void a_long_suspend_saves_up_no_budget(void **state)
{
    (void)state;
    struct spindown *spindown = create("default", SPINDOWN_AUTO, 0);

    pester(spindown, 0, DAY);
    spindown_note_idle(spindown, 400 * DAY);
    assert_int_equal(spindown_recent_spin_ups(spindown, 401 * DAY), 0);
    assert_in_range(spindown_timeout(spindown), 10 * MINUTE, 40 * MINUTE);
    assert_in_range(pester(spindown, 401 * DAY, 6 * HOUR), 6, 10);
    spindown_destroy(spindown);
}

static void spin_ups_past_the_budget_are_forgotten_in_a_day(void **state)
{
    (void)state;
    struct spindown *spindown = create("default", SPINDOWN_AUTO, 0);

    for (int64_t now = 0; now < HOUR; now += SECOND)
        spindown_note_spin_up(spindown, now);
    assert_int_equal(spindown_recent_spin_ups(spindown, HOUR), 3600);
    assert_in_range(spindown_deadline(spindown, HOUR), DAY, DAY + HOUR);
    spindown_destroy(spindown);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_day_and_a_week_stay_within_the_budget),
        cmocka_unit_test(accesses_just_after_the_timeout_stay_within_the_budget),
        cmocka_unit_test(the_budget_is_spread_over_the_day),
        cmocka_unit_test(an_explicit_timeout_is_taken_as_it_is),
        cmocka_unit_test(the_timeout_follows_the_idle_periods),
        cmocka_unit_test(the_timeout_starts_at_break_even_and_keeps_its_floor),
        cmocka_unit_test(a_long_suspend_saves_up_no_budget),
        cmocka_unit_test(spin_ups_past_the_budget_are_forgotten_in_a_day),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
