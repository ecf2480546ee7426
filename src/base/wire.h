/* The encoding of values on flash, described in docs/format.md. */
#ifndef EXCES_BASE_WIRE_H
#define EXCES_BASE_WIRE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/attr.h"

/* Borrowed bytes. */
struct slice {
    const void *data;
    size_t length;
};

/* Reading past the end, or a malformed value, sets `failed` for good and yields zeros. */
struct wire_reader {
    const uint8_t *next;
    size_t left;
    bool failed;
};

void wire_put_number(GByteArray *out, uint64_t value);
void wire_put_bytes(GByteArray *out, struct slice bytes);
void wire_put_string(GByteArray *out, const char *string);
void wire_put_time(GByteArray *out, struct timespec time);
void wire_put_attr(GByteArray *out, const struct attr *attr);
void wire_put_stamp(GByteArray *out, const struct stamp *stamp);

/* Bytes and strings point into the reader's buffer. */
uint64_t wire_get_number(struct wire_reader *in);
uint32_t wire_get_u32(struct wire_reader *in);
struct slice wire_get_bytes(struct wire_reader *in);
const char *wire_get_string(struct wire_reader *in);
struct timespec wire_get_time(struct wire_reader *in);
struct attr wire_get_attr(struct wire_reader *in);
struct stamp wire_get_stamp(struct wire_reader *in);

/* Fixed-width little-endian numbers, at any alignment. */
void wire_store_u32(void *at, uint32_t value);
void wire_store_u64(void *at, uint64_t value);
uint32_t wire_load_u32(const void *at);
uint64_t wire_load_u64(const void *at);

#endif
