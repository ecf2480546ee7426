/* The keys of extents that are not cached, each with a value. The oldest make way. */
#ifndef EXCES_POLICY_GHOST_H
#define EXCES_POLICY_GHOST_H

#include <glib.h>

#include "base/extent.h"

/* Zeros are an empty one. */
struct ghost {
    GHashTable *by_key;
    GQueue by_age;
    uint64_t bytes;
};

void ghost_clear(struct ghost *ghost);

/* Adds or renews a key, and then forgets until the extents' sizes sum to `limit` at most. */
void ghost_add(struct ghost *ghost, struct extent_key key, uint32_t bytes, double value,
               uint64_t limit);

/* `value` may be NULL. */
bool ghost_find(const struct ghost *ghost, struct extent_key key, double *value);

/* Forgets a key, and returns its value; 0 if it had none. */
double ghost_take(struct ghost *ghost, struct extent_key key);

#endif
