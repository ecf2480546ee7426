#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <fcntl.h>
#include <glib/gstdio.h>
#include <unistd.h>

#include "base/extent.h"
#include "base/io.h"
#include "journal/replay.h"

#define JOURNAL_ID 42
#define RECORDS    4

/* One file holding a checkpoint and RECORDS writes, to the nodes 1 to RECORDS. */
struct fixture {
    char *dir;
    int fd;
    char *path;
    char *bytes;
    size_t size;
    size_t starts[RECORDS + 2]; /* of each write, and of what follows the last */
};

struct outcome {
    unsigned applied;
    unsigned unreadable;
    unsigned lost;
    struct piece pieces[RECORDS];
};

static void write_log(struct fixture *fixture, bool synced)
{
    struct replay replay = {0};
    struct journal *journal = journal_new();

    assert_int_equal(journal_attach(journal, fixture->fd, "journal", JOURNAL_ID, 4 * MIB), 0);
    assert_int_equal(journal_replay(journal, &replay), 0);
    g_array_unref(replay.damage);
    assert_int_equal(journal_resume(journal), 0);
    for (unsigned node = 1; node <= RECORDS; node++) {
        g_autoptr(GByteArray) ops = g_byte_array_new();

        op_encode(ops, &(struct op){.kind = OP_WRITE, .node = node});
        struct record record = {.ops = {ops->data, ops->len}, .payload = {"data", 4}};
        fixture->starts[node] = journal_size(journal);
        assert_int_equal(journal_append(journal, &record, 1), 0);
    }
    fixture->starts[RECORDS + 1] = journal_size(journal);
    if (synced)
        assert_int_equal(journal_sync_and_note(journal), 0);
    journal_free(journal);
    assert_true(g_file_get_contents(fixture->path, &fixture->bytes, &fixture->size, NULL));
}

static bool collect(void *context, const struct op *op)
{
    struct outcome *outcome = context;

    assert_in_range(outcome->applied, 0, RECORDS - 1);
    outcome->pieces[outcome->applied++] = op->piece;
    return true;
}

static struct outcome read_back(const struct fixture *fixture, size_t size)
{
    struct outcome outcome = {0};
    struct replay replay = {.apply = collect, .context = &outcome};
    struct journal *journal = journal_new();
    char data[4];
    int fd = open(fixture->path, O_WRONLY | O_TRUNC);

    assert_int_equal(io_write_at(fd, fixture->bytes, size, 0), 0);
    close(fd);
    assert_int_equal(journal_attach(journal, fixture->fd, "journal", JOURNAL_ID, 4 * MIB), 0);
    assert_int_equal(journal_check_format(journal, NULL), 0);
    assert_int_equal(journal_replay(journal, &replay), 0);
    for (unsigned i = 0; i < outcome.applied; i++)
        outcome.unreadable += journal_read(journal, &outcome.pieces[i], data) < 0;
    outcome.lost = replay.damage->len;
    g_array_unref(replay.damage);
    journal_free(journal);
    return outcome;
}

static unsigned writes_ending_by(const struct fixture *fixture, size_t offset)
{
    unsigned count = 0;

    while (count < RECORDS && fixture->starts[count + 2] <= offset)
        count++;
    return count;
}

static void a_log_cut_at_any_byte_yields_its_whole_records(void **state)
{
    struct fixture *fixture = *state;

    write_log(fixture, false);
    for (size_t size = 0; size <= fixture->size; size++) {
        struct outcome outcome = read_back(fixture, size);

        assert_int_equal(outcome.applied, writes_ending_by(fixture, size));
        assert_int_equal(outcome.lost + outcome.unreadable, 0);
    }
}

static void a_flip_in_the_unsynced_tail_ends_the_log_there(void **state)
{
    struct fixture *fixture = *state;

    write_log(fixture, false);
    for (size_t at = fixture->starts[1]; at < fixture->size; at++) {
        fixture->bytes[at] ^= 0x10;
        struct outcome outcome = read_back(fixture, fixture->size);
        fixture->bytes[at] ^= 0x10;

        assert_int_equal(outcome.applied, writes_ending_by(fixture, at));
        assert_int_equal(outcome.lost + outcome.unreadable, 0);
    }
}

static void a_flip_in_a_synced_record_never_passes_in_silence(void **state)
{
    struct fixture *fixture = *state;

    write_log(fixture, true);
    for (size_t at = SEGMENT_HEADER_SIZE; at < fixture->starts[RECORDS + 1]; at++) {
        fixture->bytes[at] ^= 0x10;
        struct outcome outcome = read_back(fixture, fixture->size);
        fixture->bytes[at] ^= 0x10;

        assert_int_equal(outcome.lost + outcome.unreadable, 1);
        assert_in_range(outcome.applied, RECORDS - 1, RECORDS);
    }
}

static void no_name_leads_out_of_its_directory(void **state)
{
    const char *names[] = {"", ".", "..", "a/b", "/", "fine"};
    const enum op_kind kinds[] = {OP_ENTRY, OP_ANCHOR};

    (void)state;
    for (size_t i = 0; i < G_N_ELEMENTS(names) * G_N_ELEMENTS(kinds); i++) {
        g_autoptr(GByteArray) bytes = g_byte_array_new();
        struct op op = {
            .kind = kinds[i % 2], .node = 2, .other = 1, .name = names[i / 2], .stamp.ino = 2};

        op_encode(bytes, &op);
        struct wire_reader in = {.next = bytes->data, .left = bytes->len};
        assert_int_equal(op_decode(&in, &op), strcmp(names[i / 2], "fine") == 0);
    }
}

static int set_up(void **state)
{
    struct fixture *fixture = *state = g_new0(struct fixture, 1);

    fixture->dir = g_dir_make_tmp("exces-journal-XXXXXX", NULL);
    fixture->path = g_build_filename(fixture->dir, "journal", "00000001", NULL);
    fixture->fd = open(fixture->dir, O_RDONLY | O_DIRECTORY);
    return fixture->fd < 0;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    int rc = g_remove(fixture->path) | unlinkat(fixture->fd, "journal", AT_REMOVEDIR) |
             g_remove(fixture->dir);

    close(fixture->fd);
    g_free(fixture->dir);
    g_free(fixture->path);
    g_free(fixture->bytes);
    g_free(fixture);
    return rc;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_log_cut_at_any_byte_yields_its_whole_records, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_flip_in_the_unsynced_tail_ends_the_log_there, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_flip_in_a_synced_record_never_passes_in_silence, set_up,
                                        tear_down),
        cmocka_unit_test(no_name_leads_out_of_its_directory),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
