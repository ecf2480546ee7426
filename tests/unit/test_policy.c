/* The EXCES policy on a virtual clock, and its planner against a naive model. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/clock.h"
#include "policy/policy.h"
#include "policy/rank.h"

#define MINUTE (60 * SECOND)
#define HOUR   (60 * MINUTE)
#define YEAR   (365 * 24 * HOUR)

/* More extents than a small policy remembers off flash. */
#define CROWD 40000

static struct policy *policy;
static int64_t now;

static void start_with(struct policy_config config, uint64_t extents)
{
    policy_destroy(policy);
    policy = policy_create(&config, extents * EXTENT_SIZE);
    now = 10 * YEAR;
}

static void start(uint64_t extents)
{
    struct policy_config config = policy_default_config();

    config.name = "exces";
    start_with(config, extents);
}

static int stop(void **state)
{
    (void)state;
    g_clear_pointer(&policy, policy_destroy);
    return 0;
}

static struct extent_key key_of(uint64_t node)
{
    return (struct extent_key){.node = node};
}

static struct extent_key key_at(const GArray *keys, guint index)
{
    return g_array_index(keys, struct extent_key, index);
}

static void touch(struct extent_key key, uint32_t bytes)
{
    policy_note_access(policy, (struct policy_access){.key = key, .bytes = bytes}, now);
}

static void read_file(uint64_t node, uint64_t extents, int times)
{
    for (; times > 0; times--, now += SECOND)
        for (uint64_t index = 0; index < extents; index++)
            touch((struct extent_key){node, index}, EXTENT_SIZE);
}

static void miss(int times)
{
    while (times-- > 0)
        policy_note_miss(policy, now);
}

/* Carries out a plan, and returns how many extents of `node` it added, less those it evicted. */
static int reconfigure(uint64_t node)
{
    struct policy_plan plan;
    int gain = 0;

    policy_make_plan(policy, now, &plan);
    for (guint i = 0; i < plan.outgoing->len; i++) {
        policy_note_evicted(policy, key_at(plan.outgoing, i));
        gain -= key_at(plan.outgoing, i).node == node;
    }
    for (guint i = 0; i < plan.incoming->len; i++) {
        policy_note_stored(policy, key_at(plan.incoming, i), EXTENT_SIZE, now);
        gain += key_at(plan.incoming, i).node == node;
    }
    policy_free_plan(&plan);
    return gain;
}

static uint64_t evict_victim(void)
{
    struct extent_key key;

    assert_true(policy_pick_victim(policy, &key));
    policy_note_evicted(policy, key);
    return key.node;
}

static void only_known_names_exist(void **state)
{
    (void)state;
    assert_true(policy_exists("auto") && policy_exists("exces"));
    assert_false(policy_exists("") || policy_exists("exces2"));
}

static void scores_decay_and_never_overflow(void **state)
{
    (void)state;
    assert_int_equal(rank_add_access(100 * YEAR, 100 * YEAR, HOUR), 100 * YEAR + HOUR);
    assert_int_equal(rank_add_access(0, 100 * YEAR, HOUR), 100 * YEAR);
    assert_int_equal(rank_add_access(0, SECOND, 0), SECOND);
    assert_true(rank_add_access(100 * YEAR, 100 * YEAR, NEVER) > 100 * YEAR);
}

static void reads_within_a_quantum_count_once(void **state)
{
    (void)state;
    start(1);
    read_file(1, 1, 2);
    for (int i = 0; i < 100; i++, now += MILLISECOND)
        touch(key_of(2), EXTENT_SIZE);
    assert_int_equal(reconfigure(1), 1);
}

static void periodic_extent_survives_a_scan(void **state)
{
    (void)state;
    start(16);
    for (int i = 0; i < 4; i++, now += 10 * MINUTE)
        read_file(1, 1, 1);
    assert_int_equal(reconfigure(1), 1);
    read_file(2, CROWD, 1);
    assert_int_equal(reconfigure(1), 0);
    policy_note_emptied(policy);
    read_file(3, CROWD, 1);
    assert_int_equal(reconfigure(1), 1);
}

static void new_working_set_replaces_the_old(void **state)
{
    (void)state;
    start(64);
    read_file(1, 64, 10);
    assert_int_equal(reconfigure(1), 64);
    read_file(2, 64, 9);
    assert_int_equal(reconfigure(2), 0);
    read_file(2, 64, 1);
    assert_int_equal(reconfigure(2), 64);
    now += 4 * HOUR;
    read_file(3, 64, 1);
    assert_int_equal(reconfigure(3), 64);
}

static void new_working_set_climbs_past_a_full_matrix(void **state)
{
    (void)state;
    start(64);
    read_file(1, CROWD / 2, 3);
    assert_int_equal(reconfigure(1), 64);
    read_file(2, 64, 4);
    assert_int_equal(reconfigure(2), 64);
}

static void history_is_bounded(void **state)
{
    (void)state;
    start(1024 * 1024);
    read_file(1, 1, 1);
    read_file(2, CROWD, 1);
    policy_set_capacity(policy, EXTENT_SIZE);
    read_file(1, 1, 1);
    read_file(3, 1, 1);
    /* Had its first access been remembered, file 1 would win. */
    assert_int_equal(reconfigure(3), 1);
}

static void every_stored_extent_is_tracked(void **state)
{
    struct extent_key key;

    (void)state;
    start(1);
    for (uint64_t node = 0; node < CROWD; node++)
        policy_note_stored(policy, key_of(node), 1, now);
    for (uint64_t node = 0; node < CROWD; node++)
        assert_int_equal(evict_victim(), node);
    assert_false(policy_pick_victim(policy, &key));
}

static void trigger_needs_the_miss_rate(void **state)
{
    (void)state;
    start(4);
    read_file(1, 1, 1);
    miss(32);
    assert_false(policy_wants_reconfiguration(policy, now));
    now += 59 * SECOND;
    miss(1);
    assert_true(policy_wants_reconfiguration(policy, now));
    assert_false(policy_wants_reconfiguration(policy, now + SECOND));
}

static void trigger_needs_the_interval(void **state)
{
    (void)state;
    start(4);
    reconfigure(0);
    now += MINUTE - 1;
    touch(key_of(1), 1);
    miss(33);
    assert_false(policy_wants_reconfiguration(policy, now));
    assert_true(policy_wants_reconfiguration(policy, now + 1));
}

static struct policy_config eager_config(void)
{
    return (struct policy_config){.name = "exces", .half_life = MINUTE};
}

static void trigger_without_thresholds_needs_one_new_miss(void **state)
{
    (void)state;
    start_with(eager_config(), 4);
    miss(1);
    reconfigure(0);
    touch(key_of(1), 1);
    assert_false(policy_wants_reconfiguration(policy, now));
    miss(1);
    assert_true(policy_wants_reconfiguration(policy, now));
}

#define MODEL_EXTENTS 48

/* The paper's sum of decaying weights, kept as it stands. Extent i has the key of node i. */
struct model {
    struct model_extent {
        uint64_t node;
        double weight; /* 0 when unknown */
        int serial;
        int64_t second;
        uint32_t bytes;
        bool stored;
    } extents[MODEL_EXTENTS];
    int last_serial;
    uint64_t capacity;
};

static int compare_best_first(const void *first, const void *second)
{
    const struct model_extent *a = first, *b = second;

    if (a->weight != b->weight)
        return a->weight > b->weight ? -1 : 1;
    return b->serial - a->serial;
}

static void model_weigh(struct model *model, struct model_extent *extent, double weight)
{
    extent->weight = weight;
    extent->serial = ++model->last_serial;
    extent->second = now / SECOND;
}

static void apply_random_event(struct model *model, GRand *random)
{
    static const uint32_t sizes[] = {0, 1, 4096, 50000, EXTENT_SIZE, EXTENT_SIZE};
    uint32_t bytes = sizes[g_rand_int(random) % G_N_ELEMENTS(sizes)];
    uint64_t node = g_rand_int(random) % MODEL_EXTENTS;
    struct model_extent *extent = &model->extents[node];
    double fresh = exp2((double)(now - 10 * YEAR) / (double)MINUTE);
    int32_t choice = g_rand_int_range(random, 0, 100);

    extent->node = node;
    if (choice < 73 && !extent->stored)
        extent->bytes = bytes;
    if (choice < 70) {
        touch(key_of(node), bytes);
        if (extent->second != now / SECOND)
            model_weigh(model, extent, extent->weight + fresh);
    } else if (choice < 73) {
        policy_note_wanted(policy, key_of(node), bytes, now);
        for (int i = 0; i < MODEL_EXTENTS; i++)
            fresh = MAX(fresh, model->extents[i].weight);
        model_weigh(model, extent, fresh);
    } else if (choice < 83) {
        policy_note_stored(policy, key_of(node), bytes, now);
        if (extent->weight == 0)
            model_weigh(model, extent, fresh);
        extent->bytes = bytes;
        extent->stored = true;
    } else if (choice < 90) {
        policy_note_evicted(policy, key_of(node));
        extent->stored = false;
    } else if (choice < 97) {
        policy_note_deleted(policy, key_of(node));
        *extent = (struct model_extent){0};
    } else {
        model->capacity = g_rand_int(random) % (16 * EXTENT_SIZE);
        policy_set_capacity(policy, model->capacity);
    }
}

/* Checks a plan against the longest run from the top that fits, and carries it out. */
static bool check_plan(struct model *model)
{
    struct model order = *model;
    struct policy_plan plan;
    uint64_t held = 0;
    guint incoming = 0, outgoing = 0;
    int line = 0;

    miss(1);
    bool wanted = policy_wants_reconfiguration(policy, now);
    policy_make_plan(policy, now, &plan);
    assert_int_equal(wanted, plan.incoming->len + plan.outgoing->len > 0);

    qsort(order.extents, MODEL_EXTENTS, sizeof(order.extents[0]), compare_best_first);
    for (; line < MODEL_EXTENTS; line++) {
        const struct model_extent *extent = &order.extents[line];

        if (extent->weight == 0 || held + extent->bytes > model->capacity)
            break;
        held += extent->bytes;
        if (extent->stored)
            continue;
        assert_true(incoming < plan.incoming->len);
        assert_int_equal(key_at(plan.incoming, incoming++).node, extent->node);
        policy_note_stored(policy, key_of(extent->node), extent->bytes, now);
        model->extents[extent->node].stored = true;
    }
    assert_int_equal(incoming, plan.incoming->len);

    for (int i = MODEL_EXTENTS - 1; i >= line; i--) {
        const struct model_extent *extent = &order.extents[i];

        if (!extent->stored)
            continue;
        if (outgoing < plan.outgoing->len && key_at(plan.outgoing, outgoing).node == extent->node)
            outgoing++;
        else
            held += extent->bytes;
    }
    assert_int_equal(outgoing, plan.outgoing->len);
    assert_true(held <= model->capacity);

    for (guint i = 0; i < outgoing; i++) {
        struct model_extent *extent = &model->extents[key_at(plan.outgoing, i).node];

        assert_true(held + extent->bytes > model->capacity);
        policy_note_evicted(policy, key_of(extent->node));
        extent->stored = false;
    }
    policy_free_plan(&plan);
    return wanted;
}

static void plans_match_the_model_and_settle(void **state)
{
    (void)state;
    for (guint32 seed = 1; seed <= 20; seed++) {
        GRand *random = g_rand_new_with_seed(seed);
        struct model model = {.capacity = 8 * EXTENT_SIZE};

        start_with(eager_config(), 8);
        for (int step = 1; step <= 2000; step++) {
            now += g_rand_int_range(random, 1, 500) * MILLISECOND;
            apply_random_event(&model, random);
            if (step % 10 == 0) {
                check_plan(&model);
                assert_false(check_plan(&model));
            }
        }
        g_rand_free(random);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_known_names_exist),
        cmocka_unit_test(scores_decay_and_never_overflow),
        cmocka_unit_test(reads_within_a_quantum_count_once),
        cmocka_unit_test(periodic_extent_survives_a_scan),
        cmocka_unit_test(new_working_set_replaces_the_old),
        cmocka_unit_test(new_working_set_climbs_past_a_full_matrix),
        cmocka_unit_test(history_is_bounded),
        cmocka_unit_test(every_stored_extent_is_tracked),
        cmocka_unit_test(trigger_needs_the_miss_rate),
        cmocka_unit_test(trigger_needs_the_interval),
        cmocka_unit_test(trigger_without_thresholds_needs_one_new_miss),
        cmocka_unit_test(plans_match_the_model_and_settle),
    };

    return cmocka_run_group_tests(tests, NULL, stop);
}
