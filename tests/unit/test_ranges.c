#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "journal/ranges.h"

#define FILE_SIZE (10 * RANGE_BLOCK_SIZE)
#define HOLE      UINT32_MAX

/* For each byte: 0 if it is clean, HOLE, or a number made of its piece and its place in that. */
struct model {
    uint32_t bytes[FILE_SIZE];
    bool sealed[FILE_SIZE];
};

static uint32_t mark_of(const struct range *range, uint64_t at)
{
    if (!range_has_data(range))
        return HOLE;
    return range->piece.segment * FILE_SIZE + range->skip + (uint32_t)(at - range->start);
}

static void assert_matches(const struct ranges *ranges, const struct model *model)
{
    static uint32_t seen[FILE_SIZE];
    g_autoptr(GArray) all = ranges_copy(ranges, 0, UINT64_MAX);
    uint64_t data_bytes = 0;
    uint64_t blocks = 0;
    uint64_t counted_end = 0;

    memset(seen, 0, sizeof seen);
    for (unsigned i = 0; i < all->len; i++) {
        const struct range *range = &g_array_index(all, struct range, i);

        for (uint64_t at = range->start; at < range->end; at++)
            seen[at] = mark_of(range, at);
    }
    assert_memory_equal(seen, model->bytes, sizeof seen);
    for (uint64_t at = 0; at < FILE_SIZE; at++) {
        data_bytes += seen[at] != 0 && seen[at] != HOLE;
        if (seen[at] != 0 && at >= counted_end) {
            blocks++;
            counted_end = (at / RANGE_BLOCK_SIZE + 1) * RANGE_BLOCK_SIZE;
        }
    }
    assert_int_equal(ranges->data_bytes, data_bytes);
    assert_int_equal(ranges->blocks, blocks);
    assert_int_equal(ranges_count(ranges), all->len);
}

static void change_at_random(GRand *random, uint32_t step, struct ranges *ranges,
                             struct model *model)
{
    uint64_t start = (uint64_t)g_rand_int_range(random, 0, FILE_SIZE);
    uint64_t length = (uint64_t)g_rand_int_range(random, 1, g_rand_boolean(random) ? 100 : 9000);
    struct range range = {.start = start, .end = MIN(start + length, FILE_SIZE)};
    int kind = g_rand_int_range(random, 0, 10);

    if (kind < 6)
        range.piece = (struct piece){.segment = step, .length = (uint32_t)length};
    if (kind < 8)
        ranges_put(ranges, &range);
    else
        ranges_erase(ranges, range.start, range.end);
    for (uint64_t at = range.start; at < range.end; at++) {
        model->bytes[at] = kind < 8 ? mark_of(&range, at) : 0;
        model->sealed[at] = false;
    }
}

static void ranges_follow_a_byte_for_byte_model(void **state)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    g_autofree struct model *model = g_new0(struct model, 1);
    struct ranges ranges = {0};

    (void)state;
    for (uint32_t step = 1; step <= 600; step++) {
        change_at_random(random, step, &ranges, model);
        if (step % 100 == 70) {
            ranges_seal(&ranges);
            memset(model->sealed, true, sizeof model->sealed);
        } else if (step % 100 == 80) {
            ranges_erase_sealed(&ranges);
            for (uint64_t at = 0; at < FILE_SIZE; at++)
                model->bytes[at] = model->sealed[at] ? 0 : model->bytes[at];
        }
        assert_matches(&ranges, model);
    }
    ranges_clear(&ranges);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(ranges_follow_a_byte_for_byte_model)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
