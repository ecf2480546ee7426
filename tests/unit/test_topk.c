/* The top-k matrix against a sorted array. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <glib.h>

#include "policy/topk.h"

struct fixture {
    struct topk *topk;
    GPtrArray *sorted; /* lowest first; owns the ranks */
    GRand *random;
    int32_t score_range;
    uint64_t last_serial;
};

static int set_up(void **state)
{
    struct fixture *fixture = g_new0(struct fixture, 1);

    fixture->topk = topk_create();
    fixture->sorted = g_ptr_array_new_with_free_func(g_free);
    fixture->random = g_rand_new_with_seed(1);
    fixture->score_range = 1000000;
    *state = fixture;
    return 0;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;

    topk_destroy(fixture->topk);
    g_ptr_array_unref(fixture->sorted);
    g_rand_free(fixture->random);
    g_free(fixture);
    return 0;
}

/* Ranks arrive in the order of their serials, so a newcomer goes above its equals. */
static void model_insert(GPtrArray *sorted, struct rank *rank)
{
    guint index = sorted->len;

    while (index > 0 && ((struct rank *)sorted->pdata[index - 1])->score > rank->score)
        index--;
    g_ptr_array_insert(sorted, (gint)index, rank);
}

static void assert_matches_model(const struct fixture *fixture)
{
    guint count = fixture->sorted->len;

    assert_int_equal(topk_count(fixture->topk), count);
    for (guint i = 0; i < count; i++) {
        assert_ptr_equal(topk_from_bottom(fixture->topk, i), fixture->sorted->pdata[i]);
        assert_ptr_equal(topk_from_top(fixture->topk, count - 1 - i), fixture->sorted->pdata[i]);
    }
    assert_null(topk_from_bottom(fixture->topk, count));
    assert_null(topk_from_top(fixture->topk, count));
}

static int64_t random_score(struct fixture *fixture)
{
    return g_rand_int_range(fixture->random, 0, fixture->score_range);
}

static void insert(struct fixture *fixture, int64_t score)
{
    struct rank *rank = g_new(struct rank, 1);

    *rank = (struct rank){score, ++fixture->last_serial};
    topk_insert(fixture->topk, rank);
    model_insert(fixture->sorted, rank);
}

static struct rank *steal_random_member(struct fixture *fixture)
{
    return g_ptr_array_steal_index(fixture->sorted,
                                   g_rand_int(fixture->random) % fixture->sorted->len);
}

static void change_at_random(struct fixture *fixture, double insert_chance)
{
    if (fixture->sorted->len == 0 || g_rand_double(fixture->random) < insert_chance) {
        insert(fixture, random_score(fixture));
        return;
    }
    struct rank *member = steal_random_member(fixture);
    if (g_rand_boolean(fixture->random)) {
        topk_update(fixture->topk, member,
                    (struct rank){random_score(fixture), ++fixture->last_serial});
        model_insert(fixture->sorted, member);
    } else {
        topk_remove(fixture->topk, member);
        g_free(member);
    }
}

static void order_holds_while_growing_and_emptying(void **state)
{
    struct fixture *fixture = *state;

    for (guint peak = 5; peak < 2000; peak *= 4) {
        while (fixture->sorted->len < peak) {
            change_at_random(fixture, 0.6);
            assert_matches_model(fixture);
        }
        while (fixture->sorted->len > 0) {
            change_at_random(fixture, 0.1);
            assert_matches_model(fixture);
        }
    }
}

static void ties_go_to_the_more_recent(void **state)
{
    struct fixture *fixture = *state;

    fixture->score_range = 3;
    order_holds_while_growing_and_emptying(state);
}

static void only_the_top_k_stay(void **state)
{
    struct fixture *fixture = *state;
    const size_t k = 100;

    for (int64_t now = 0; now < 3000; now++) {
        insert(fixture, now + random_score(fixture) % 300);
        struct rank *excess = topk_take_excess(fixture->topk, k);

        if (fixture->sorted->len > k) {
            assert_ptr_equal(excess, fixture->sorted->pdata[0]);
            g_ptr_array_remove_index(fixture->sorted, 0);
        } else {
            assert_null(excess);
        }
        assert_matches_model(fixture);
    }
}

static void grows_at_either_end(void **state)
{
    for (int64_t i = 0; i < 2000; i++)
        insert(*state, i % 2 ? i : -i);
    assert_matches_model(*state);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(order_holds_while_growing_and_emptying, set_up, tear_down),
        cmocka_unit_test_setup_teardown(ties_go_to_the_more_recent, set_up, tear_down),
        cmocka_unit_test_setup_teardown(only_the_top_k_stay, set_up, tear_down),
        cmocka_unit_test_setup_teardown(grows_at_either_end, set_up, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
