#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/clock.h"
#include "engine/advice/trace.h"

static int start(void **state)
{
    /* This process leads the group of its own accesses. */
    setpgid(0, 0);
    *state = trace_create();
    trace_start(*state);
    return 0;
}

static int finish(void **state)
{
    trace_destroy(*state);
    return 0;
}

static void note(struct trace *trace, pid_t pid, uint64_t node, uint64_t offset)
{
    trace_note(trace, pid, 5, (struct trace_access){.node = node, .offset = offset, .length = 10});
}

static struct trace_batch read_from(struct trace *trace, uint64_t cursor)
{
    struct trace_batch batch;

    trace_read(trace, cursor, clock_now() + 60 * SECOND, &batch);
    return batch;
}

static struct trace_access access_at(const struct trace_batch *batch, unsigned index)
{
    return g_array_index(batch->accesses, struct trace_access, index);
}

static void neighbours_are_joined_until_they_are_read(void **state)
{
    note(*state, getpid(), 1, 10);
    note(*state, getpid(), 2, 0);
    note(*state, 0, 1, 20);
    note(*state, getpid(), 1, 0);
    note(*state, 0, 3, 0);
    struct trace_batch batch = read_from(*state, 0);
    assert_int_equal(batch.accesses->len, 2);
    assert_int_equal(access_at(&batch, 0).offset, 0);
    assert_int_equal(access_at(&batch, 0).length, 30);
    assert_int_equal(g_array_index(batch.runs, struct trace_run, 0).program->uid, 5);
    trace_batch_clear(&batch);

    note(*state, getpid(), 1, 30);
    trace_read(*state, batch.cursor, 0, &batch);
    assert_int_equal(batch.accesses->len, 1);
    assert_int_equal(access_at(&batch, 0).offset, 30);
    trace_batch_clear(&batch);
}

static void a_slow_reader_is_told_what_it_lost(void **state)
{
    for (uint64_t node = 0; node < TRACE_RING_SIZE + 7; node++)
        note(*state, getpid(), node, 0);
    struct trace_batch batch = read_from(*state, 0);
    assert_true(batch.overflowed && batch.more && !batch.erased);
    assert_int_equal(access_at(&batch, 0).node, 7);
    trace_batch_clear(&batch);

    batch = read_from(*state, batch.cursor);
    assert_false(batch.overflowed);
    trace_batch_clear(&batch);

    trace_erase(*state);
    batch = read_from(*state, batch.cursor);
    assert_true(batch.erased && !batch.overflowed && batch.accesses->len == 0);
    trace_batch_clear(&batch);
    trace_read(*state, batch.cursor, 0, &batch);
    assert_false(batch.erased);
    trace_batch_clear(&batch);
}

/* Each user in the group is a run of its own. */
static void ended_runs_make_room_for_new_ones(void **state)
{
    const struct trace_access access = {.node = 1};
    unsigned ended = 0;
    uint64_t cursor = 0;
    pid_t child = fork();

    if (child == 0)
        _exit(0);
    setpgid(child, child);
    assert_int_equal(getpgid(child), child);
    for (uid_t uid = 0; uid < TRACE_RUNS_MAX + 1; uid++)
        trace_note(*state, child, uid, access);
    waitpid(child, NULL, 0);
    while (ended < TRACE_RUNS_MAX) {
        struct trace_batch batch = read_from(*state, cursor);

        for (unsigned i = 0; i < batch.runs->len; i++)
            ended += g_array_index(batch.runs, struct trace_run, i).end != NEVER;
        cursor = batch.cursor;
        trace_batch_clear(&batch);
    }
    note(*state, getpid(), 2, 0);
    struct trace_batch batch = read_from(*state, cursor);
    assert_true(!batch.overflowed && batch.accesses->len == 1);
    trace_batch_clear(&batch);
    batch = read_from(*state, 0);
    assert_true(batch.overflowed);
    trace_batch_clear(&batch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(neighbours_are_joined_until_they_are_read, start, finish),
        cmocka_unit_test_setup_teardown(a_slow_reader_is_told_what_it_lost, start, finish),
        cmocka_unit_test_setup_teardown(ended_runs_make_room_for_new_ones, start, finish),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
