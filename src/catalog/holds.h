/* Extents on flash that are kept, or given up, for a reason other than their rank. */
#ifndef EXCES_CATALOG_HOLDS_H
#define EXCES_CATALOG_HOLDS_H

#include "catalog/catalog.h"

/* The replacement policy knows nothing of an extent while it is held. Holds last for one mount. */
enum hold_kind {
    HOLD_NONE,
    HOLD_PINNED,
    HOLD_AHEAD, /* prefetched, and not read yet */
    HOLD_SPENT, /* prefetched, read, and not expected again: the first to go */
    HOLD_KINDS,
};

struct hold {
    struct extent_key key;
    enum hold_kind kind;
    uint32_t cost;
    int64_t since;
    GList link;
};

struct holds {
    GHashTable *by_key;
    GQueue queues[HOLD_KINDS]; /* oldest first */
    uint64_t cost[HOLD_KINDS];
};

struct holds *holds_create(void);
void holds_destroy(struct catalog *catalog);

/* NULL if the extent is not held. */
const struct hold *holds_find(const struct catalog *catalog, struct extent_key key);
const struct hold *holds_oldest(const struct catalog *catalog, enum hold_kind kind);

/* The oldest spent extent, or NULL if the few that are left may yet be read again. */
const struct hold *holds_next_spent(const struct catalog *catalog);

/* Holds an extent that is on flash, anew; HOLD_NONE hands it back to the policy. */
void holds_set(struct catalog *catalog, struct extent_key key, enum hold_kind kind);

/* The extent has left flash; or all have. */
void holds_drop(struct catalog *catalog, struct extent_key key);
void holds_drop_all(struct catalog *catalog);

/* Tells the policy how much room the holds leave it. */
void holds_update_policy(struct catalog *catalog);

#endif
