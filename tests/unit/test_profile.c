#include <errno.h>
#include <glib.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/clock.h"
#include "disk/profile_file.h"

static struct profile profile;
static struct error error;

static int load(const char *text, const char *encoding)
{
    g_autofree char *path = NULL;
    size_t length;
    g_autofree char *bytes = g_convert(text, -1, encoding, "UTF-8", NULL, &length, NULL);
    int fd = g_file_open_tmp("exces-XXXXXX.ini", &path, NULL);

    assert_int_equal(write(fd, bytes, length), length);
    close(fd);
    profile = (struct profile){0};
    int result = profile_load(path, &profile, &error);
    unlink(path);
    return result;
}

static void assert_refused(const char *text, const char *message)
{
    assert_int_equal(load(text, "UTF-8"), -EINVAL);
    if (!strstr(error.text, message))
        fail_msg("'%s' lacks '%s'", error.text, message);
    assert_string_equal(profile.name, "");
}

static void built_in_profiles_are_found(void **state)
{
    (void)state;
    g_autofree char *list = profile_list_names();
    g_auto(GStrv) names = g_strsplit(list, ", ", -1);

    assert_int_equal(g_strv_length(names), 4);
    for (char **name = names; *name; name++) {
        g_autofree char *upper = g_ascii_strup(*name, -1);

        assert_int_equal(profile_load(upper, &profile, &error), 0);
        assert_string_equal(profile.name, *name);
        assert_true(profile.least_timeout >= profile_break_even(&profile));
    }
    assert_int_equal(profile_default()->least_timeout, 600 * SECOND);
    assert_int_equal(profile_default()->spin_ups_a_day, 24);
    assert_int_equal(profile_load("no-such-profile", &profile, &error), -ENOENT);
    assert_non_null(strstr(error.text, list));
    assert_int_equal(profile_load("/", &profile, &error), -EISDIR);
}

static void break_even_times_follow_from_the_table(void **state)
{
    (void)state;
    assert_int_equal(profile_break_even(profile_find("hitachi-dk23da")) / MILLISECOND, 5072);
    assert_int_equal(profile_break_even(profile_find("ultrastar-36z15")) / MILLISECOND, 15194);
    assert_int_equal(profile_break_even(profile_default()) / MILLISECOND, 50863);
}

static void a_whole_profile_gets_the_default_limits(void **state)
{
    (void)state;
    assert_int_equal(
        load("active_watts=5\nidle_watts=3\nstandby_watts=0.5\nspin_up_time=8\nspin_up_joules=90",
             "UTF-8"),
        0);
    assert_true(profile.standby_watts == 0.5 && profile.spin_down_joules == 0);
    assert_int_equal(profile.spin_up_time, 8 * SECOND);
    assert_int_equal(profile.spin_ups_a_day, 24);
    assert_true(g_str_has_suffix(profile.name, ".ini"));
}

static void files_are_read_however_they_were_saved(void **state)
{
    (void)state;
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE"};
    g_autofree char *text = g_strdup_printf("\uFEFF; %0300d\r\n[ Profile ]\r\n  Name = \"Büro\"\r\n"
                                            "\tIDLE-WATTS\u00A0=  3.5 w # measured\r\n\r\n  least "
                                            "timeout: 15 MIN \rBase=Hitachi-DK23DA",
                                            0);

    for (size_t i = 0; i < 2 * G_N_ELEMENTS(encodings); i++) {
        assert_int_equal(load(i % 2 ? text : g_utf8_next_char(text), encodings[i / 2]), 0);
        assert_string_equal(profile.name, "Büro");
        assert_true(profile.idle_watts == 3.5 && profile.active_watts == 2.0);
        assert_int_equal(profile.least_timeout, 900 * SECOND);
    }
    assert_int_equal(load("# Büro\nbase=default", "ISO-8859-1"), 0);
    assert_int_equal(load("name=Büro\nbase=default", "ISO-8859-1"), -EINVAL);
    assert_int_equal(load("base=default", "UTF-32LE"), -EILSEQ);
}

static void mistakes_are_refused_with_their_line(void **state)
{
    (void)state;
    g_autofree char *long_line = g_strdup_printf("\nidle_watts=%0300d", 7);

    assert_refused("\nidel_wats=3", ".ini:2: unknown key 'idel_wats'; the nearest is idle_watts");
    assert_refused("base=default\r\nidle_watts=3,5", ":2: idle_watts is '3,5'");
    assert_refused("base=default\nidle_watts=nan", ":2: idle_watts");
    assert_refused("base=default\nidle_watts=", ":2: idle_watts");
    assert_refused("base=default\nspin_up_time=-1", ":2: spin_up_time");
    assert_refused("base=default\nspin_ups_a_day=4294967296", ":2: spin_ups_a_day");
    assert_refused("base=default\nstandby_watts=9", ":2: idle_watts (7) must be above");
    assert_refused("base=default\nBASE=default", ":2: base was given on line 1");
    assert_refused("base=laptop", ":1: base is 'laptop'; it takes one of default");
    assert_refused("[disk]\nbase=default", ":2: base is under [disk]");
    assert_refused("base default\nfoo=1", ":1: expected key = value");
    assert_refused("", "active_watts is missing");
    assert_refused(long_line, ":2: the line is too long");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(built_in_profiles_are_found),
        cmocka_unit_test(break_even_times_follow_from_the_table),
        cmocka_unit_test(a_whole_profile_gets_the_default_limits),
        cmocka_unit_test(files_are_read_however_they_were_saved),
        cmocka_unit_test(mistakes_are_refused_with_their_line),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
