#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/pool.h"

#define SLOTS 5000
#define WORDS 30

struct object {
    uint64_t words[WORDS];
};

static void take(struct pool *pool, struct object **slots, unsigned slot)
{
    slots[slot] = pool_take(pool);
    for (unsigned i = 0; i < WORDS; i++) {
        assert_int_equal(slots[slot]->words[i], 0);
        slots[slot]->words[i] = slot + 1;
    }
}

static void give(struct pool *pool, struct object **slots, unsigned slot)
{
    for (unsigned i = 0; i < WORDS; i++)
        assert_int_equal(slots[slot]->words[i], slot + 1);
    pool_give(pool, g_steal_pointer(&slots[slot]));
}

static void objects_come_zeroed_stay_apart_and_free_their_blocks(void **state)
{
    static struct object *slots[SLOTS];
    struct pool pool = {.size = sizeof(struct object)};
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    (void)state;
    for (unsigned slot = 0; slot < SLOTS; slot++)
        take(&pool, slots, slot);
    for (unsigned step = 0; step < 10 * SLOTS; step++) {
        unsigned slot = (unsigned)g_rand_int_range(random, 0, SLOTS);

        (slots[slot] ? give : take)(&pool, slots, slot);
    }
    for (unsigned slot = 0; slot < SLOTS; slot++)
        if (slots[slot])
            give(&pool, slots, slot);
    assert_in_range(pool.roomy.length, 0, 1);
    pool_clear(&pool);
    assert_int_equal(pool.roomy.length, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(objects_come_zeroed_stay_apart_and_free_their_blocks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
