#include "policy/ghost.h"

struct remembered {
    struct extent_key key; /* first, so that a key can stand in for it in a lookup */
    GList link;
    double value;
    uint32_t bytes;
};

static struct remembered *find(const struct ghost *ghost, struct extent_key key)
{
    return ghost->by_key ? g_hash_table_lookup(ghost->by_key, &key) : NULL;
}

static void forget(struct ghost *ghost, struct remembered *remembered)
{
    ghost->bytes -= remembered->bytes;
    g_queue_unlink(&ghost->by_age, &remembered->link);
    g_hash_table_remove(ghost->by_key, remembered);
}

void ghost_clear(struct ghost *ghost)
{
    g_clear_pointer(&ghost->by_key, g_hash_table_unref);
    *ghost = (struct ghost){0};
}

void ghost_add(struct ghost *ghost, struct extent_key key, uint32_t bytes, double value,
               uint64_t limit)
{
    struct remembered *remembered = g_new(struct remembered, 1);

    ghost_take(ghost, key);
    if (!ghost->by_key)
        ghost->by_key = g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL);
    *remembered = (struct remembered){key, {.data = remembered}, value, bytes};
    g_hash_table_add(ghost->by_key, remembered);
    g_queue_push_tail_link(&ghost->by_age, &remembered->link);
    ghost->bytes += bytes;
    while (ghost->bytes > limit)
        forget(ghost, g_queue_peek_head(&ghost->by_age));
}

bool ghost_find(const struct ghost *ghost, struct extent_key key, double *value)
{
    const struct remembered *remembered = find(ghost, key);

    if (remembered && value)
        *value = remembered->value;
    return remembered != NULL;
}

double ghost_take(struct ghost *ghost, struct extent_key key)
{
    struct remembered *remembered = find(ghost, key);
    double value = remembered ? remembered->value : 0;

    if (remembered)
        forget(ghost, remembered);
    return value;
}
