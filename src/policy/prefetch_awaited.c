#include "policy/prefetch_awaited.h"

#define GRACE MINUTE

void awaited_init(struct awaited *awaited)
{
    *awaited = (struct awaited){g_tree_new(extent_key_compare), g_sequence_new(g_free), 0};
}

void awaited_clear(struct awaited *awaited)
{
    g_tree_unref(awaited->by_key);
    g_sequence_free(awaited->by_review);
}

static int by_review(gconstpointer a, gconstpointer b, gpointer unused)
{
    const struct awaited_extent *left = a;
    const struct awaited_extent *right = b;

    (void)unused;
    return (left->review > right->review) - (left->review < right->review);
}

struct awaited_extent *awaited_add(struct awaited *awaited, struct prefetch_item item,
                                   uint32_t bytes)
{
    struct awaited_extent *hold = g_new(struct awaited_extent, 1);

    awaited_remove(awaited, item.key);
    *hold = (struct awaited_extent){
        .key = item.key,
        .due = item.due,
        .review = MIN(item.due, NEVER - GRACE) + GRACE,
        .bytes = bytes,
    };
    hold->place = g_sequence_insert_sorted(awaited->by_review, hold, by_review, NULL);
    g_tree_insert(awaited->by_key, &hold->key, hold);
    awaited->bytes += bytes;
    return hold;
}

struct awaited_extent *awaited_find(const struct awaited *awaited, struct extent_key key)
{
    return g_tree_lookup(awaited->by_key, &key);
}

bool awaited_remove(struct awaited *awaited, struct extent_key key)
{
    struct awaited_extent *hold = awaited_find(awaited, key);

    if (!hold)
        return false;
    awaited->bytes -= hold->bytes;
    g_tree_remove(awaited->by_key, &key);
    g_sequence_remove(hold->place);
    return true;
}

static void set_review(struct awaited_extent *hold, int64_t review)
{
    hold->review = review;
    g_sequence_sort_changed(hold->place, by_review, NULL);
}

void awaited_set_due(struct awaited_extent *hold, int64_t due)
{
    hold->due = due;
    /* Most plans move most holds a little, which is not worth sorting for. */
    if (hold->review < due + GRACE / 2 || hold->review > due + 2 * GRACE)
        set_review(hold, due + GRACE);
}

struct awaited_extent *awaited_next_to_review(const struct awaited *awaited, int64_t now)
{
    if (g_sequence_is_empty(awaited->by_review))
        return NULL;
    struct awaited_extent *hold = g_sequence_get(g_sequence_get_begin_iter(awaited->by_review));
    return hold->review <= now ? hold : NULL;
}

void awaited_release_file(struct awaited *awaited, uint64_t node)
{
    struct extent_key first = {node, 0};

    for (GTreeNode *at = g_tree_lower_bound(awaited->by_key, &first); at;
         at = g_tree_node_next(at)) {
        struct awaited_extent *hold = g_tree_node_value(at);

        if (hold->key.node != node)
            break;
        set_review(hold, AWAITED_RELEASED);
    }
}

/* One that is overdue and in no plan has been passed by, and is worth least. */
static int by_worth(gconstpointer a, gconstpointer b, gpointer data)
{
    const struct awaited_extent *left = *(struct awaited_extent *const *)a;
    const struct awaited_extent *right = *(struct awaited_extent *const *)b;
    int64_t now = *(int64_t *)data;

    if ((left->due < now) != (right->due < now))
        return left->due < now ? 1 : -1;
    return (left->due > right->due) - (left->due < right->due);
}

void awaited_release_surplus(struct awaited *awaited, uint64_t plan, uint64_t room, int64_t now)
{
    g_autoptr(GPtrArray) unwanted = g_ptr_array_new();
    uint64_t bytes = 0;

    for (GTreeNode *at = g_tree_node_first(awaited->by_key); at; at = g_tree_node_next(at)) {
        struct awaited_extent *hold = g_tree_node_value(at);

        if (hold->plan != plan && hold->review != AWAITED_RELEASED)
            g_ptr_array_add(unwanted, hold);
    }
    g_ptr_array_sort_with_data(unwanted, by_worth, &now);
    for (unsigned i = 0; i < unwanted->len; i++) {
        struct awaited_extent *hold = unwanted->pdata[i];

        bytes += hold->bytes;
        if (bytes > room)
            set_review(hold, AWAITED_RELEASED);
    }
}
