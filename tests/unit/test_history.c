#include <errno.h>
#include <glib.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/checksum.h"
#include "base/clock.h"
#include "base/wire.h"
#include "history/image.h"

#define HEADER_SIZE 20
#define AT_CHECKSUM 12

static void wake(struct history *history, const char *place, int64_t second)
{
    history_advance(history, second * SECOND);
    history_note_wake(history, &(struct spell){.place = (char *)place,
                                               .device = "sda",
                                               .cause = CAUSE_MISS,
                                               .operation = "a read",
                                               .pid = 7,
                                               .process = "cat",
                                               .path = "a\n\xff"});
}

static void stop(struct history *history, const char *place, int64_t second)
{
    history_advance(history, second * SECOND);
    history_note_stop(history, place);
}

static const struct spell *spell_at(const struct history *history, unsigned index)
{
    return history->spells->pdata[index];
}

static struct history *two_disks(void)
{
    struct history *history = history_create();

    wake(history, "", 100);
    wake(history, "old", 101);
    stop(history, "", 110);
    wake(history, "", 150);
    history_advance(history, 152 * SECOND);
    return history;
}

static void each_disk_counts_its_own_time(void **state G_GNUC_UNUSED)
{
    struct history *history = two_disks();

    assert_int_equal(spell_at(history, 0)->awake, 10 * SECOND);
    assert_int_equal(spell_at(history, 0)->asleep, 40 * SECOND);
    assert_int_equal(spell_at(history, 1)->awake, 51 * SECOND);
    assert_int_equal(history_disk(history, "")->awake, 12 * SECOND);
    assert_int_equal(history_disk(history, "old")->asleep, 0);
    history_destroy(history);
}

static void a_long_sleep_outlasts_the_wakes_of_another_disk(void **state G_GNUC_UNUSED)
{
    struct history *history = history_create();

    wake(history, "old", 0);
    stop(history, "old", 1);
    for (int second = 1; second <= 3 * HISTORY_SPELLS_MAX; second++)
        wake(history, "", second);
    assert_int_equal(history->spells->len, HISTORY_SPELLS_MAX);
    assert_int_equal(spell_at(history, 0)->asleep, (3 * HISTORY_SPELLS_MAX - 1) * SECOND);
    assert_int_equal(history_last_id(history), 3 * HISTORY_SPELLS_MAX + 1);
    history_destroy(history);
}

static void idle_periods_fall_into_doubling_classes(void **state G_GNUC_UNUSED)
{
    const int64_t periods[] = {SECOND, 2 * SECOND - 1, 2 * SECOND, 600 * SECOND, NEVER};
    const uint64_t expected[HISTORY_IDLE_CLASSES] = {2, 1, [9] = 1, [17] = 1};
    struct history *history = history_create();

    for (size_t i = 0; i < G_N_ELEMENTS(periods); i++)
        history_note_idle(history, "", periods[i]);
    assert_memory_equal(history_disk(history, "")->idle_periods, expected, sizeof expected);
    history_destroy(history);
}

static void an_image_reads_back_the_same(void **state G_GNUC_UNUSED)
{
    struct history *history = two_disks();
    struct history *read;

    history_note_idle(history, "old", 9 * SECOND);
    g_autoptr(GBytes) image = history_encode(history);
    assert_int_equal(history_decode(image, &read), 0);
    g_autoptr(GBytes) again = history_encode(read);
    assert_true(g_bytes_equal(image, again));
    assert_string_equal(spell_at(read, 2)->path, "a\n\xff");
    assert_int_equal(history_disk(read, "old")->idle_periods[3], 1);
    history_destroy(history);
    history_destroy(read);
}

static int decode(const uint8_t *bytes, size_t size)
{
    g_autoptr(GBytes) image = g_bytes_new(bytes, size);
    struct history *history;
    int rc = history_decode(image, &history);

    if (rc == 0)
        history_destroy(history);
    return rc;
}

static void damage_is_refused_and_never_followed(void **state G_GNUC_UNUSED)
{
    struct history *history = two_disks();
    size_t size;
    g_autofree uint8_t *bytes = g_bytes_unref_to_data(history_encode(history), &size);

    history_destroy(history);
    for (size_t at = 0; at < size; at++) {
        g_autofree uint8_t *changed = g_memdup2(bytes, size);

        assert_int_equal(decode(bytes, at), -EBADMSG);
        changed[at] ^= 0x80;
        assert_int_equal(decode(changed, size), at >= 8 && at < AT_CHECKSUM ? -EPROTO : -EBADMSG);
        /* With the checksum mended, the reader itself meets the damage. */
        wire_store_u64(changed + AT_CHECKSUM,
                       checksum(changed + HEADER_SIZE, size - HEADER_SIZE, 0));
        int rc = decode(changed, size);
        assert_true(at < HEADER_SIZE || rc == 0 || rc == -EBADMSG);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_disk_counts_its_own_time),
        cmocka_unit_test(a_long_sleep_outlasts_the_wakes_of_another_disk),
        cmocka_unit_test(idle_periods_fall_into_doubling_classes),
        cmocka_unit_test(an_image_reads_back_the_same),
        cmocka_unit_test(damage_is_refused_and_never_followed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
