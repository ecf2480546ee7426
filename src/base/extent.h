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

#endif
