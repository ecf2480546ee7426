#include "store/ram.h"

/* An entry, its tree node, its GBytes and the allocator's share. */
#define ENTRY_OVERHEAD 192

struct entry {
    struct extent_key key;
    GBytes *extent;
    GList link;
    bool demoted;
};

struct ram {
    GTree *entries;
    GQueue recent;  /* most recently used first */
    GQueue demoted; /* latest first */
    uint64_t capacity;
    uint64_t bytes;
    uint64_t demoted_bytes;
};

struct ram *ram_create(uint64_t capacity)
{
    struct ram *ram = g_new0(struct ram, 1);

    ram->entries = g_tree_new(extent_key_compare);
    ram->capacity = capacity;
    return ram;
}

static void remove_entry(struct ram *ram, struct entry *entry)
{
    g_tree_remove(ram->entries, &entry->key);
    g_queue_unlink(entry->demoted ? &ram->demoted : &ram->recent, &entry->link);
    ram->demoted_bytes -= entry->demoted ? g_bytes_get_size(entry->extent) : 0;
    ram->bytes -= g_bytes_get_size(entry->extent);
    g_bytes_unref(entry->extent);
    g_free(entry);
}

static uint64_t size_of(const struct ram *ram)
{
    return ram->bytes + (uint64_t)(ram->recent.length + ram->demoted.length) * ENTRY_OVERHEAD;
}

static struct entry *pick_victim(struct ram *ram)
{
    return g_queue_peek_tail(ram->demoted.length > 0 ? &ram->demoted : &ram->recent);
}

static void shrink_to(struct ram *ram, uint64_t capacity)
{
    while (size_of(ram) > capacity)
        remove_entry(ram, pick_victim(ram));
}

bool ram_evict_for(struct ram *ram, size_t length, struct extent_key *key, uint32_t *bytes)
{
    struct entry *victim = pick_victim(ram);

    if (!victim || size_of(ram) + length + ENTRY_OVERHEAD <= ram->capacity)
        return false;
    *key = victim->key;
    *bytes = victim->demoted ? 0 : (uint32_t)g_bytes_get_size(victim->extent);
    remove_entry(ram, victim);
    return true;
}

bool ram_contains(const struct ram *ram, struct extent_key key)
{
    return g_tree_lookup(ram->entries, &key) != NULL;
}

void ram_demote(struct ram *ram, struct extent_key key)
{
    struct entry *entry = g_tree_lookup(ram->entries, &key);

    if (!entry || entry->demoted)
        return;
    entry->demoted = true;
    ram->demoted_bytes += g_bytes_get_size(entry->extent);
    g_queue_unlink(&ram->recent, &entry->link);
    g_queue_push_head_link(&ram->demoted, &entry->link);
}

uint64_t ram_capacity(const struct ram *ram)
{
    return ram->capacity;
}

uint64_t ram_spare(const struct ram *ram)
{
    return ram->capacity - size_of(ram) + ram->demoted_bytes;
}

void ram_set_capacity(struct ram *ram, uint64_t capacity)
{
    ram->capacity = capacity;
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

GBytes *ram_get(struct ram *ram, struct extent_key key)
{
    struct entry *entry = g_tree_lookup(ram->entries, &key);

    if (!entry)
        return NULL;
    if (!entry->demoted) {
        g_queue_unlink(&ram->recent, &entry->link);
        g_queue_push_head_link(&ram->recent, &entry->link);
    }
    return g_bytes_ref(entry->extent);
}

void ram_put(struct ram *ram, struct extent_key key, GBytes *extent)
{
    struct entry *entry = g_new0(struct entry, 1);

    ram_drop(ram, key.node, key.index, key.index + 1);
    entry->key = key;
    entry->extent = g_bytes_ref(extent);
    entry->link.data = entry;
    g_tree_insert(ram->entries, &entry->key, entry);
    g_queue_push_head_link(&ram->recent, &entry->link);
    ram->bytes += g_bytes_get_size(extent);
    shrink_to(ram, ram->capacity);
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
