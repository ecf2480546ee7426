/* The unit of caching: an aligned slice of a file. */
#ifndef EXCES_BASE_EXTENT_H
#define EXCES_BASE_EXTENT_H

#include <stdbool.h>
#include <stdint.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

#define EXTENT_SIZE (128 * KIB)

/* Bytes [index * EXTENT_SIZE, (index + 1) * EXTENT_SIZE) of the file with id `node`. */
struct extent_key {
    uint64_t node;
    uint64_t index;
};

static inline int extent_key_compare(const void *a, const void *b)
{
    const struct extent_key *left = a;
    const struct extent_key *right = b;

    if (left->node != right->node)
        return left->node < right->node ? -1 : 1;
    return (left->index > right->index) - (left->index < right->index);
}

/* For hash tables whose entries begin with their extent_key. */
static inline unsigned extent_key_hash(const void *pointer)
{
    const struct extent_key *key = pointer;

    return (unsigned)((key->node * UINT64_C(0x9e3779b97f4a7c15) >> 32) + key->index);
}

static inline int extent_key_equal(const void *a, const void *b)
{
    return extent_key_compare(a, b) == 0;
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit * unit;
}

/* How many extents it takes to hold `size` bytes. */
static inline uint64_t extent_count(uint64_t size)
{
    return (size + EXTENT_SIZE - 1) / EXTENT_SIZE;
}

#endif
