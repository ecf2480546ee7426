#include "store/ram.h"

struct entry {
    struct extent_key key;
    GBytes *extent;
};

struct ram {
    GTree *entries;
    struct tier *tier;
    uint64_t bytes;
};

struct ram *ram_create(struct tier *tier)
{
    struct ram *ram = g_new0(struct ram, 1);

    ram->entries = g_tree_new(extent_key_compare);
    ram->tier = tier;
    return ram;
}

static void remove_entry(struct ram *ram, struct entry *entry)
{
    g_tree_remove(ram->entries, &entry->key);
    tier_note_evicted(ram->tier, entry->key);
    ram->bytes -= g_bytes_get_size(entry->extent);
    g_bytes_unref(entry->extent);
    g_free(entry);
}

uint64_t ram_cost(const struct ram *ram)
{
    return ram->bytes + (uint64_t)g_tree_nnodes(ram->entries) * extent_cost(0);
}

/* RAM can shrink at any time, so in the end even what is awaited must go. */
static struct entry *pick_victim(struct ram *ram)
{
    const struct hold *hold = tier_oldest_hold(ram->tier, HOLD_SPENT);
    struct extent_key key;

    if (!tier_pick_victim(ram->tier, &key)) {
        hold = hold ? hold : g_queue_peek_tail(&ram->tier->queues[HOLD_AHEAD]);
        key = hold->key;
    }
    return g_tree_lookup(ram->entries, &key);
}

static void shrink_to(struct ram *ram, uint64_t capacity)
{
    while (ram_cost(ram) > capacity)
        remove_entry(ram, pick_victim(ram));
}

bool ram_evict_for(struct ram *ram, size_t length, struct extent_key *key, uint32_t *bytes)
{
    if (ram_cost(ram) == 0 || ram_cost(ram) + extent_cost(length) <= ram->tier->capacity)
        return false;
    struct entry *victim = pick_victim(ram);
    *key = victim->key;
    *bytes = tier_find_hold(ram->tier, *key) ? 0 : (uint32_t)g_bytes_get_size(victim->extent);
    remove_entry(ram, victim);
    return true;
}

bool ram_contains(const struct ram *ram, struct extent_key key)
{
    return g_tree_lookup(ram->entries, &key) != NULL;
}

void ram_set_capacity(struct ram *ram, uint64_t capacity)
{
    tier_set_capacity(ram->tier, capacity);
    shrink_to(ram, capacity);
}

void ram_clear(struct ram *ram)
{
    shrink_to(ram, 0);
}

void ram_destroy(struct ram *ram)
{
    ram_clear(ram);
    g_tree_unref(ram->entries);
    g_free(ram);
}

uint64_t ram_bytes(const struct ram *ram)
{
    return ram->bytes;
}

GBytes *ram_get(const struct ram *ram, struct extent_key key)
{
    const struct entry *entry = g_tree_lookup(ram->entries, &key);

    return entry ? g_bytes_ref(entry->extent) : NULL;
}

void ram_put(struct ram *ram, struct extent_key key, GBytes *extent, enum hold_kind hold,
             int64_t now)
{
    uint32_t cost = extent_cost(g_bytes_get_size(extent));

    ram_drop(ram, key.node, key.index, key.index + 1);
    if (cost > ram->tier->capacity)
        return;
    /* Room comes first, so that the newcomer stays while the rest of it is read. */
    shrink_to(ram, ram->tier->capacity - cost);

    struct entry *entry = g_new(struct entry, 1);
    *entry = (struct entry){key, g_bytes_ref(extent)};
    g_tree_insert(ram->entries, &entry->key, entry);
    ram->bytes += g_bytes_get_size(extent);
    if (hold == HOLD_NONE)
        tier_note_stored(ram->tier, key, cost, now);
    else
        tier_hold(ram->tier, key, hold, cost, now);
}

bool ram_find_from(const struct ram *ram, struct extent_key *key)
{
    GTreeNode *next = g_tree_lower_bound(ram->entries, key);
    const struct entry *entry = next ? g_tree_node_value(next) : NULL;

    if (!entry || entry->key.node != key->node)
        return false;
    *key = entry->key;
    return true;
}

void ram_drop(struct ram *ram, uint64_t node, uint64_t first, uint64_t end)
{
    const struct extent_key start = {node, first};
    GTreeNode *next;

    while ((next = g_tree_lower_bound(ram->entries, &start))) {
        struct entry *entry = g_tree_node_value(next);

        if (entry->key.node != node || entry->key.index >= end)
            break;
        remove_entry(ram, entry);
    }
}

GBytes *ram_wrap_extent(void *data, size_t length)
{
    static const uint8_t zeros[256];
    const uint8_t *bytes = data;

    while (length >= sizeof zeros && !memcmp(bytes + length - sizeof zeros, zeros, sizeof zeros))
        length -= sizeof zeros;
    return g_bytes_new_take(g_realloc(data, length), length);
}

void ram_copy_extent(GBytes *extent, void *buffer, size_t offset, size_t length)
{
    size_t size;
    const uint8_t *data = g_bytes_get_data(extent, &size);
    size_t stored = offset < size ? MIN(length, size - offset) : 0;

    if (stored > 0)
        memcpy(buffer, data + offset, stored);
    memset((uint8_t *)buffer + stored, 0, length - stored);
}
