/*
 * Sizes and durations as people type and read them. The parsers ignore letter case, the locale
 * and spaces around the number. They return 0, -EINVAL for junk or a negative number, or -ERANGE,
 * and store a result only on success. The caller frees formatted text with g_free.
 */
#ifndef EXCES_BASE_UNITS_H
#define EXCES_BASE_UNITS_H

#include <stdbool.h>
#include <stdint.h>

#include "base/clock.h"

/* A century: adding such a duration to an instant cannot overflow. */
#define UNITS_MAX_DURATION (SECOND * 86400 * 36500)

/* "4096", "512m", "1.5G", "8 GiB". K, M, G and T are powers of 1024, however they are spelt. */
int units_parse_size(const char *text, uint64_t *bytes);

/* "90", "0.5", "250ms", "10s", "10min", "2h", "1d", "1 h 30 min". A bare number counts seconds. */
int units_parse_duration(const char *text, int64_t *nanoseconds);

/* "7.5" or, if `unit` is "W", "7.5 W". This one stores a result either way. */
bool units_parse_real(const char *text, const char *unit, double *quantity);

/* "512 B", "1.5 MiB", "8 GiB". */
char *units_format_size(uint64_t bytes);

/* "250 ms", "42 s", "3 min 20 s", "2 h", "1 d 4 h". */
char *units_format_duration(int64_t nanoseconds);

#endif
