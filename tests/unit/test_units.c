#include <errno.h>
#include <glib.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/extent.h"
#include "base/units.h"

static uint64_t size_of(const char *text)
{
    uint64_t bytes = 0;

    assert_int_equal(units_parse_size(text, &bytes), 0);
    return bytes;
}

static int64_t duration_of(const char *text)
{
    int64_t nanoseconds = 0;

    assert_int_equal(units_parse_duration(text, &nanoseconds), 0);
    return nanoseconds;
}

static void assert_text(char *formatted, const char *expected)
{
    assert_string_equal(formatted, expected);
    g_free(formatted);
}

static void sizes_are_read_as_typed(void **state G_GNUC_UNUSED)
{
    assert_int_equal(size_of("0"), 0);
    assert_int_equal(size_of("010"), 10);
    assert_int_equal(size_of("4096 B"), 4096);
    assert_int_equal(size_of("512m"), 512 * MIB);
    assert_int_equal(size_of("8G"), 8 * GIB);
    assert_int_equal(size_of("8GB"), 8 * GIB);
    assert_int_equal(size_of(" 8 GiB\r\n"), 8 * GIB);
    assert_int_equal(size_of("1.5G"), 1536 * MIB);
    assert_int_equal(size_of(".5k"), 512);
    assert_int_equal(size_of("0.99999999999999999999999999T"), 1024 * GIB - 1);
    assert_int_equal(size_of("18446744073709551615"), UINT64_MAX);
}

static void durations_are_read_as_typed(void **state G_GNUC_UNUSED)
{
    assert_int_equal(duration_of("90"), 90 * SECOND);
    assert_int_equal(duration_of("0.1"), 100 * MILLISECOND);
    assert_int_equal(duration_of("250ms"), 250 * MILLISECOND);
    assert_int_equal(duration_of("10s"), 10 * SECOND);
    assert_int_equal(duration_of("10 MIN"), 600 * SECOND);
    assert_int_equal(duration_of("1.5h"), 5400 * SECOND);
    assert_int_equal(duration_of("1h30m"), 5400 * SECOND);
    assert_int_equal(duration_of("3\u00a0Min 20 s"), 200 * SECOND);
    assert_int_equal(duration_of("2 weeks"), SECOND * 14 * 86400);
    assert_int_equal(duration_of("36500d"), UNITS_MAX_DURATION);
}

static void junk_is_refused(void **state G_GNUC_UNUSED)
{
    static const char *const junk[] = {"",    " ",   ".",    "G",     "s",    "-1",   "+1",
                                       "-0",  "1e3", "0x10", "1.2.3", "1,5m", "1 0m", "8GG",
                                       "inf", "8X",  "1h30", "1h-5m", "1:30"};
    uint64_t bytes = 7;
    int64_t nanoseconds = 7;

    for (size_t i = 0; i < G_N_ELEMENTS(junk); i++) {
        assert_int_equal(units_parse_size(junk[i], &bytes), -EINVAL);
        assert_int_equal(units_parse_duration(junk[i], &nanoseconds), -EINVAL);
    }
    assert_int_equal(units_parse_size("1.5", &bytes), -EINVAL);
    assert_int_equal(bytes, 7);
    assert_int_equal(nanoseconds, 7);
}

static void overflow_is_refused(void **state G_GNUC_UNUSED)
{
    uint64_t bytes;
    int64_t nanoseconds;

    assert_int_equal(units_parse_size("18446744073709551616", &bytes), -ERANGE);
    assert_int_equal(units_parse_size("16777216T", &bytes), -ERANGE);
    assert_int_equal(units_parse_duration("36501d", &nanoseconds), -ERANGE);
    assert_int_equal(units_parse_duration("18446744073.8", &nanoseconds), -ERANGE);
}

static void sizes_are_rounded_to_a_tenth(void **state G_GNUC_UNUSED)
{
    assert_text(units_format_size(0), "0 B");
    assert_text(units_format_size(1023), "1023 B");
    assert_text(units_format_size(1536), "1.5 KiB");
    assert_text(units_format_size(MIB - 1), "1 MiB");
    assert_text(units_format_size(8 * GIB), "8 GiB");
    assert_text(units_format_size(UINT64_MAX), "16 EiB");
}

static void durations_show_two_units_at_most(void **state G_GNUC_UNUSED)
{
    assert_text(units_format_duration(-SECOND), "0 s");
    assert_text(units_format_duration(250 * MILLISECOND), "250 ms");
    assert_text(units_format_duration(59 * SECOND), "59 s");
    assert_text(units_format_duration(200 * SECOND), "3 min 20 s");
    assert_text(units_format_duration(7201 * SECOND), "2 h");
    assert_text(units_format_duration(100900 * SECOND), "1 d 4 h");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_read_as_typed),
        cmocka_unit_test(durations_are_read_as_typed),
        cmocka_unit_test(junk_is_refused),
        cmocka_unit_test(overflow_is_refused),
        cmocka_unit_test(sizes_are_rounded_to_a_tenth),
        cmocka_unit_test(durations_show_two_units_at_most),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
