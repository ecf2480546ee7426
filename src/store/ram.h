/*
 * Clean extents in RAM, given up in the order that their tier sets. As on flash, an extent is its
 * bytes followed by zeros. The caller serialises all calls.
 */
#ifndef EXCES_STORE_RAM_H
#define EXCES_STORE_RAM_H

#include <glib.h>

#include "policy/tier.h"

#define DEFAULT_RAM_SIZE (128 * MIB)

struct ram;

/* The tier must outlive it. */
struct ram *ram_create(struct tier *tier);
void ram_destroy(struct ram *ram);

void ram_set_capacity(struct ram *ram, uint64_t capacity);
void ram_clear(struct ram *ram);

/* Bytes of file data held; and what they count against the capacity. */
uint64_t ram_bytes(const struct ram *ram);
uint64_t ram_cost(const struct ram *ram);

/* Returns a new reference, or NULL. */
GBytes *ram_get(const struct ram *ram, struct extent_key key);
void ram_put(struct ram *ram, struct extent_key key, GBytes *extent, enum hold_kind hold,
             int64_t now);

bool ram_contains(const struct ram *ram, struct extent_key key);

/* Moves `key` on to the first extent of its file, from itself on, that is here. False if none. */
bool ram_find_from(const struct ram *ram, struct extent_key *key);

/* Evicts one extent if `length` more bytes would not fit. `*bytes` is 0 for one that was held. */
bool ram_evict_for(struct ram *ram, size_t length, struct extent_key *key, uint32_t *bytes);

/* Drops a file's extents with indexes in [first, end). */
void ram_drop(struct ram *ram, uint64_t node, uint64_t first, uint64_t end);

/* Makes an extent of `length` bytes from g_malloc, which it takes over, less its trailing zeros. */
GBytes *ram_wrap_extent(void *data, size_t length);

/* Copies out part of an extent. */
void ram_copy_extent(GBytes *extent, void *buffer, size_t offset, size_t length);

#endif
