#include <glib.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/clock.h"
#include "base/extent.h"
#include "control/protocol.h"
#include "hintd/backlog.h"
#include "hintd/messages.h"
#include "hintd/program.h"
#include "hintd/revise.h"

#define MINUTE (60 * SECOND)

/* Sequential hints for the files named by the numbers from `first` to before `end`. */
static GArray *numbered(int first, int end)
{
    GArray *lesson = lesson_create();

    for (int i = first; i < end; i++) {
        g_autofree char *path = g_strdup_printf("%d", i);

        lesson_add(lesson, path, &(struct hint){.pattern = HINT_SEQUENTIAL});
    }
    return lesson;
}

static int count_after_revising(int first, int end)
{
    g_autoptr(GArray) stored = numbered(0, 100);
    g_autoptr(GArray) seen = numbered(first, end);
    g_autoptr(GArray) revised = revise_lesson(stored, seen);

    return revised ? (int)revised->len : -1;
}

static void seeing_fewer_files_wipes_none_and_seeing_more_replaces_all(void **state)
{
    (void)state;
    assert_int_equal(count_after_revising(0, 0), -1);
    assert_int_equal(count_after_revising(95, 105), -1);
    assert_int_equal(count_after_revising(30, 105), 105);
    assert_int_equal(count_after_revising(50, 150), 100);
    assert_int_equal(count_after_revising(200, 260), 60);
}

static bool replaces(struct hint newer, struct hint older)
{
    g_autoptr(GArray) stored = lesson_create();
    g_autoptr(GArray) seen = lesson_create();

    newer.first_access = 1;
    lesson_add(stored, "file", &older);
    lesson_add(seen, "file", &newer);
    g_autoptr(GArray) revised = revise_lesson(stored, seen);
    assert_int_equal(revised->len, 1);
    return g_array_index(revised, struct file_hint, 0).hint.first_access == 1;
}

static struct hint random_in(const struct hint_cluster *clusters, uint32_t count)
{
    return (struct hint){.pattern = HINT_RANDOM, .clusters = clusters, .cluster_count = count};
}

static void a_file_that_was_mostly_cached_keeps_its_hint(void **state)
{
    (void)state;
    const struct hint loop = {.pattern = HINT_LOOP, .last_access = 10 * MINUTE};
    const struct hint brief = {.pattern = HINT_SEQUENTIAL, .last_access = MINUTE};
    const struct hint lasting = {.pattern = HINT_SEQUENTIAL, .last_access = 10 * MINUTE};
    const struct hint_cluster parts[] = {
        {0, MIB, 0.3, 1, {1}}, {10 * MIB, MIB, 0.3, 0, {0}}, {20 * MIB, MIB, 0.3, 1, {0}}};

    assert_false(replaces(brief, loop));
    assert_true(replaces(lasting, loop));
    assert_true(replaces(loop, lasting));
    assert_false(replaces(random_in(parts, 2), lasting));
    assert_true(replaces(random_in(parts, 3), lasting));
    assert_false(replaces(random_in(parts, 1), random_in(parts, 3)));
    assert_true(replaces(random_in(parts, 3), random_in(parts, 1)));
    assert_true(replaces(random_in(parts + 2, 1), random_in(parts, 2)));
}

static void play_run(struct backlog *backlog, uint64_t id, int files)
{
    g_autofree char *program = g_strdup_printf("%d", (int)id);
    int64_t start = (int64_t)id * MINUTE;

    assert_true(backlog_begin(backlog, id, program, start));
    assert_false(backlog_begin(backlog, id, program, start));
    for (int i = 0; i < files; i++) {
        g_autofree char *path = g_strdup_printf("%d", i);
        int64_t time = start + MINUTE * i / files;

        backlog_note(backlog, id, &(struct access){ACCESS_READ, path, 1, {0, 1, time, time}});
    }
}

static bool end_run(struct backlog *backlog, uint64_t id)
{
    return backlog_end(backlog, id, (int64_t)(id + 1) * MINUTE);
}

static int take_number(struct backlog *backlog)
{
    g_autofree char *program = NULL;

    run_destroy(backlog_take(backlog, &program));
    return (int)g_ascii_strtoll(program, NULL, 10);
}

static void the_oldest_runs_make_room(void **state)
{
    (void)state;
    struct backlog *backlog = backlog_create(MINUTE);

    for (uint64_t id = 0; id <= BACKLOG_LIVE_MAX; id++)
        play_run(backlog, id, 4);
    for (uint64_t id = 0; id <= BACKLOG_LIVE_MAX; id++)
        assert_int_equal(end_run(backlog, id), id > 0);
    assert_int_equal(backlog_waiting(backlog), BACKLOG_WAITING_MAX);
    assert_int_equal(take_number(backlog), BACKLOG_LIVE_MAX - BACKLOG_WAITING_MAX + 1);
    backlog_clear(backlog);
    assert_int_equal(backlog_waiting(backlog), 0);

    for (uint64_t id = 0; id < 12; id++) {
        play_run(backlog, id, RUN_FILES_MAX);
        assert_true(end_run(backlog, id));
    }
    int waiting = (int)backlog_waiting(backlog);
    assert_in_range(waiting, 2, 11);
    assert_int_equal(take_number(backlog), 12 - waiting);
    backlog_destroy(backlog);
}

static void a_lesson_survives_the_wire(void **state)
{
    (void)state;
    const struct hint_cluster parts[] = {{0, MIB, 0.25, 1, {1}}, {5 * GIB, MIB, 0.75, 0, {0}}};
    g_autoptr(GArray) sent = lesson_create();
    g_autoptr(json_object) message = json_object_new_object();

    lesson_add(sent, "a%FF",
               &(struct hint){HINT_RANDOM, SECOND / 2, HINT_TIME_UNKNOWN, 0, parts, 2});
    json_object_object_add(message, "hints", messages_format_lesson(sent));
    g_autoptr(GArray) received = messages_parse_lesson(message);
    const struct file_hint *entry = &g_array_index(received, struct file_hint, 0);
    assert_string_equal(entry->path, "a%FF");
    assert_int_equal(entry->hint.first_access, SECOND / 2);
    assert_int_equal(entry->hint.last_access, HINT_TIME_UNKNOWN);
    assert_int_equal(entry->hint.clusters[0].followers[0], 1);
    assert_int_equal(entry->hint.clusters[1].offset, 5 * GIB);
}

static char *program_in(const char *directory, const char *arguments)
{
    g_autofree char *text =
        g_strdup_printf("{\"uid\":1,\"executable\":\"/a\",\"directory\":\"%s\",\"arguments\":%s}",
                        directory, arguments);
    g_autoptr(json_object) object = json_tokener_parse(text);

    return program_from_json(object);
}

static void a_program_has_one_spelling(void **state)
{
    (void)state;
    g_autofree char *plain = program_in("/\\u00e9\\\"", "[\"a b\"]");
    g_autofree char *encoded = program_in("%2F%c3%A9%22", "[\"a%20b\"]");
    g_autofree char *split = program_in("/\\u00e9\\\"", "[\"a\",\"b\"]");

    assert_string_equal(plain, encoded);
    assert_string_not_equal(plain, split);
    assert_null(program_in("/%", "[]"));
    assert_null(program_in("/", "[1]"));
    assert_null(program_from_json(NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(seeing_fewer_files_wipes_none_and_seeing_more_replaces_all),
        cmocka_unit_test(a_file_that_was_mostly_cached_keeps_its_hint),
        cmocka_unit_test(the_oldest_runs_make_room),
        cmocka_unit_test(a_lesson_survives_the_wire),
        cmocka_unit_test(a_program_has_one_spelling),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
