/*
 * Accesses and hints as the control channel spells them. Paths stay percent-encoded, as nothing
 * here opens one. Safe on any JSON, and pure.
 */
#ifndef EXCES_HINTD_MESSAGES_H
#define EXCES_HINTD_MESSAGES_H

#include <json.h>

#include "hintd/lesson.h"

/* A missing, negative or absurdly large field counts as 0. */
int64_t messages_number(json_object *object, const char *name);
bool messages_flag(json_object *object, const char *name);

/* The element of the array `name`, or NULL beyond its end. */
json_object *messages_item(json_object *object, const char *name, size_t index);

/* The access's path lives as long as `object`. */
bool messages_parse_access(json_object *object, struct access *access);

/* An array of hints. */
json_object *messages_format_lesson(const GArray *lesson);

/* The lesson in the array "hints" of `object`. */
GArray *messages_parse_lesson(json_object *object);

#endif
