/*
 * Objects of one size, packed with no headers into blocks of their own. Long-lived ones then take
 * less room, and do not pin the heap's pages among short-lived neighbours. Not locked.
 */
#ifndef EXCES_BASE_POOL_H
#define EXCES_BASE_POOL_H

#include <glib.h>

struct pool {
    size_t size;  /* of an object: a multiple of a pointer's, and at most a few KiB */
    GQueue roomy; /* blocks with room left */
};

/* Returns zeroed memory. */
void *pool_take(struct pool *pool);

/* A block goes back to the system with its last object, unless it is the only one with room. */
void pool_give(struct pool *pool, void *object);

/* Frees what is left once all objects were given back. */
void pool_clear(struct pool *pool);

#endif
