#include "control/members.h"

#include "base/clock.h"
#include "base/text.h"

void add_count(json_object *object, const char *name, uint64_t count)
{
    json_object_object_add(object, name, json_object_new_uint64(count));
}

void add_flag(json_object *object, const char *name, bool flag)
{
    json_object_object_add(object, name, json_object_new_boolean(flag));
}

void add_number(json_object *object, const char *name, double number)
{
    char text[G_ASCII_DTOSTR_BUF_SIZE];

    g_ascii_formatd(text, sizeof text, "%.3f", number);
    json_object_object_add(object, name, json_object_new_double_s(number, text));
}

void add_seconds(json_object *object, const char *name, int64_t duration)
{
    json_object_object_add(
        object, name, duration == NEVER ? NULL : json_object_new_int64(MAX(duration, 0) / SECOND));
}

void add_text(json_object *object, const char *name, const char *bytes)
{
    g_autofree char *text = bytes ? text_escape(bytes) : NULL;

    json_object_object_add(object, name, text ? json_object_new_string(text) : NULL);
}

void add_bytes(json_object *object, const char *name, const char *bytes)
{
    json_object_object_add(object, name, bytes ? protocol_new_bytes(bytes) : NULL);
}
