/* The one checksum of every format: 64-bit XXH3. */
#ifndef EXCES_BASE_CHECKSUM_H
#define EXCES_BASE_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>

uint64_t checksum(const void *data, size_t length, uint64_t seed);

/* A non-zero random number below 2^63, for ids and seeds. */
uint64_t checksum_new_seed(void);

#endif
