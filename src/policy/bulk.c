#include "policy/bulk.h"

#include "base/clock.h"

/* Bounds on memory. */
#define REMEMBERED_EXTENTS 32768
#define PRELUDE_EXTENTS    32768

/* An extent may be asked for in pieces. */
#define SAME_READING (2 * SECOND)

void bulk_clear(struct bulk *bulk)
{
    g_clear_pointer(&bulk->prelude, g_array_unref);
    ghost_clear(&bulk->passed);
}

static void remember(struct bulk *bulk, struct policy_access access, uint64_t capacity, int64_t now)
{
    /* A loop that is longer than the cache would gain nothing from being recognised. */
    uint64_t limit = CLAMP(capacity, 8 * EXTENT_SIZE, REMEMBERED_EXTENTS * EXTENT_SIZE);

    ghost_add(&bulk->passed, access.key, (uint32_t)MAX(access.bytes, limit / REMEMBERED_EXTENTS),
              (double)now, limit);
}

static void take_back_prelude(struct bulk *bulk, struct policy *policy, uint64_t capacity,
                              int64_t now)
{
    g_autoptr(GArray) prelude = g_steal_pointer(&bulk->prelude);

    for (unsigned i = 0; prelude && i < prelude->len; i++) {
        struct policy_access access = g_array_index(prelude, struct policy_access, i);

        if (policy_standing(policy, access.key) != POLICY_STORED) {
            policy_note_deleted(policy, access.key);
            remember(bulk, access, capacity, now - SAME_READING);
        }
    }
}

static void add_to_prelude(struct bulk *bulk, struct policy_access access)
{
    if (!bulk->prelude)
        bulk->prelude = g_array_new(FALSE, FALSE, sizeof(struct policy_access));
    if (bulk->inflow.level == access.bytes || bulk->prelude->len == PRELUDE_EXTENTS)
        g_array_set_size(bulk->prelude, 0);
    g_array_append_val(bulk->prelude, access);
}

bool bulk_passes_over(struct bulk *bulk, struct policy *policy, uint64_t capacity,
                      struct policy_access access, int64_t now)
{
    double passed_at;

    if (ghost_find(&bulk->passed, access.key, &passed_at)) {
        bool is_same_reading = (double)now - passed_at < SAME_READING;

        if (!is_same_reading)
            ghost_take(&bulk->passed, access.key);
        return is_same_reading;
    }
    if (policy_standing(policy, access.key) != POLICY_UNKNOWN)
        return false;
    bulk->is_flowing = bulk->is_flowing
                           ? inflow_stays_bulk(&bulk->inflow, access.bytes, now)
                           : inflow_begins_bulk(&bulk->inflow, access.bytes, INFLOW_BULK, now);
    if (bulk->is_flowing) {
        take_back_prelude(bulk, policy, capacity, now);
        remember(bulk, access, capacity, now);
    } else {
        add_to_prelude(bulk, access);
    }
    return bulk->is_flowing;
}

bool bulk_has_passed(const struct bulk *bulk, struct extent_key key)
{
    return ghost_find(&bulk->passed, key, NULL);
}
