/* Which extents are on flash, and where. Keeps the store's counts and the policy in step. */
#ifndef EXCES_CATALOG_EXTENTS_H
#define EXCES_CATALOG_EXTENTS_H

#include "catalog/catalog.h"

struct stored_extent {
    struct extent_key key;
    struct store_ref ref;
};

/* The cost of all that is on flash. */
uint64_t extents_total_cost(const struct catalog *catalog);

/*
 * Tells the store and the policy what a database that was just opened holds. As that may be much,
 * the rest is left to extents_count_more, which returns false if there was none. Until then extents
 * may be read and removed, but nothing may be written to the store.
 */
void extents_begin_count(struct catalog *catalog);
bool extents_count_more(struct catalog *catalog);

/* Counts the store as empty, after the database was lost or left. */
void extents_forget_all(struct catalog *catalog);

bool extents_find(struct catalog *catalog, struct extent_key key, struct store_ref *ref);

/* Records a new or moved extent. False if its segment was removed meanwhile. */
bool extents_put(struct catalog *catalog, struct extent_key key, const struct store_ref *ref);

/* Moves `*node` on to the next higher id that has extents on flash, if there is one. */
bool extents_next_file(struct catalog *catalog, uint64_t *node);

/*
 * Arrays of struct stored_extent. Of a file, the next few with indexes in [*first, end), past which
 * `*first` is moved; NULL if none is left.
 */
GArray *extents_of_file(struct catalog *catalog, uint64_t node, uint64_t *first, uint64_t end);
GArray *extents_in_segment(struct catalog *catalog, uint32_t segment);

bool extents_has_room(const struct catalog *catalog, uint64_t length);

/* As tier_hold; does nothing to an extent that is not on flash. */
void extents_hold(struct catalog *catalog, struct extent_key key, enum hold_kind kind);

/* These take extents off flash; their ranks remain. */
void extents_evict(struct catalog *catalog, struct extent_key key);
void extents_evict_segment(struct catalog *catalog, uint32_t segment);

/* A file's extents with indexes in [first, end) are out of date, in RAM as on flash. */
void extents_invalidate(struct catalog *catalog, uint64_t node, uint64_t first, uint64_t end);

/* Hands a file's extents on flash to another id, which has none. */
void extents_move(struct catalog *catalog, uint64_t from, uint64_t to);

/* The file no longer exists. */
void extents_delete(struct catalog *catalog, uint64_t node);

#endif
