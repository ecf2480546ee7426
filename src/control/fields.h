/*
 * Reading the fields of nested JSON, and naming the place of the first fault. A missing field is
 * the same as null. After a fault, reading may go on and gives harmless values.
 */
#ifndef EXCES_CONTROL_FIELDS_H
#define EXCES_CONTROL_FIELDS_H

#include "control/protocol.h"

struct reading {
    bool is_strict; /* unknown fields are faults */
    int code;       /* 0, or -EINVAL after a fault */
    struct error *error;
};

/* A value, and the way to it. It must not outlive its parent. */
struct field {
    struct reading *reading;
    json_object *value;
    const struct field *parent;
    const char *name; /* NULL for an element of an array, and at the top */
    size_t index;
};

struct field field_member(const struct field *object, const char *name);
struct field field_element(const struct field *array, size_t index);

/* Records a fault here, unless there has been one. */
void field_refuse(const struct field *field, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* It must be an object; `known` ends with NULL. */
void field_expect_object(const struct field *field, const char *const *known);

/* These give 0, or `otherwise`, where the field is missing. */
size_t field_length(const struct field *field, size_t most);
uint64_t field_count(const struct field *field, uint64_t most, uint64_t otherwise);
double field_number(const struct field *field, double most, double otherwise);
bool field_flag(const struct field *field);

/* Percent-decodes a string that must be there. Never NULL; free it with g_free. */
char *field_bytes(const struct field *field);

/* Records a fault if it is missing. Returns `field`. */
const struct field *field_required(const struct field *field);

/* The address of a member, good until the end of the block. */
#define MEMBER(object, name) ((const struct field[]){field_member(object, name)})

#endif
