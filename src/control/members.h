/* Adding members to a JSON object. */
#ifndef EXCES_CONTROL_MEMBERS_H
#define EXCES_CONTROL_MEMBERS_H

#include "control/protocol.h"

void add_count(json_object *object, const char *name, uint64_t count);
void add_flag(json_object *object, const char *name, bool flag);

/* With three decimals. */
void add_number(json_object *object, const char *name, double number);

/* Nanoseconds as whole seconds; NEVER becomes null. */
void add_seconds(json_object *object, const char *name, int64_t duration);

/* Escaped for people, and percent-encoded. NULL becomes null. */
void add_text(json_object *object, const char *name, const char *bytes);
void add_bytes(json_object *object, const char *name, const char *bytes);

#endif
