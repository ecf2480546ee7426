#include "policy/prefetch_held.h"

#define GRACE MINUTE

void held_init(struct held *held)
{
    *held = (struct held){g_tree_new(extent_key_compare), g_sequence_new(g_free), 0};
}

void held_clear(struct held *held)
{
    g_tree_unref(held->by_key);
    g_sequence_free(held->by_review);
}

static int by_review(gconstpointer a, gconstpointer b, gpointer unused)
{
    const struct held_extent *left = a;
    const struct held_extent *right = b;

    (void)unused;
    return (left->review > right->review) - (left->review < right->review);
}

struct held_extent *held_add(struct held *held, struct prefetch_item item, uint32_t bytes)
{
    struct held_extent *hold = g_new(struct held_extent, 1);

    held_remove(held, item.key);
    *hold = (struct held_extent){
        .key = item.key,
        .due = item.due,
        .review = MIN(item.due, NEVER - GRACE) + GRACE,
        .bytes = bytes,
    };
    hold->place = g_sequence_insert_sorted(held->by_review, hold, by_review, NULL);
    g_tree_insert(held->by_key, &hold->key, hold);
    held->bytes += bytes;
    return hold;
}

struct held_extent *held_find(const struct held *held, struct extent_key key)
{
    return g_tree_lookup(held->by_key, &key);
}

bool held_remove(struct held *held, struct extent_key key)
{
    struct held_extent *hold = held_find(held, key);

    if (!hold)
        return false;
    held->bytes -= hold->bytes;
    g_tree_remove(held->by_key, &key);
    g_sequence_remove(hold->place);
    return true;
}

static void set_review(struct held_extent *hold, int64_t review)
{
    hold->review = review;
    g_sequence_sort_changed(hold->place, by_review, NULL);
}

void held_set_due(struct held_extent *hold, int64_t due)
{
    hold->due = due;
    /* Most plans move most holds a little, which is not worth sorting for. */
    if (hold->review < due + GRACE / 2 || hold->review > due + 2 * GRACE)
        set_review(hold, due + GRACE);
}

struct held_extent *held_next_to_review(const struct held *held, int64_t now)
{
    if (g_sequence_is_empty(held->by_review))
        return NULL;
    struct held_extent *hold = g_sequence_get(g_sequence_get_begin_iter(held->by_review));
    return hold->review <= now ? hold : NULL;
}

void held_release_file(struct held *held, uint64_t node)
{
    struct extent_key first = {node, 0};

    for (GTreeNode *at = g_tree_lower_bound(held->by_key, &first); at; at = g_tree_node_next(at)) {
        struct held_extent *hold = g_tree_node_value(at);

        if (hold->key.node != node)
            break;
        set_review(hold, HELD_RELEASED);
    }
}

/* One that is overdue and in no plan has been passed by, and is worth least. */
static int by_worth(gconstpointer a, gconstpointer b, gpointer data)
{
    const struct held_extent *left = *(struct held_extent *const *)a;
    const struct held_extent *right = *(struct held_extent *const *)b;
    int64_t now = *(int64_t *)data;

    if ((left->due < now) != (right->due < now))
        return left->due < now ? 1 : -1;
    return (left->due > right->due) - (left->due < right->due);
}

void held_release_surplus(struct held *held, uint64_t plan, uint64_t room, int64_t now)
{
    g_autoptr(GPtrArray) unwanted = g_ptr_array_new();
    uint64_t bytes = 0;

    for (GTreeNode *at = g_tree_node_first(held->by_key); at; at = g_tree_node_next(at)) {
        struct held_extent *hold = g_tree_node_value(at);

        if (hold->plan != plan && hold->review != HELD_RELEASED)
            g_ptr_array_add(unwanted, hold);
    }
    g_ptr_array_sort_with_data(unwanted, by_worth, &now);
    for (unsigned i = 0; i < unwanted->len; i++) {
        struct held_extent *hold = unwanted->pdata[i];

        bytes += hold->bytes;
        if (bytes > room)
            set_review(hold, HELD_RELEASED);
    }
}
