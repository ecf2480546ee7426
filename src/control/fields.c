#include "control/fields.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>

#include "base/spelling.h"

struct field field_member(const struct field *object, const char *name)
{
    return (struct field){object->reading, json_object_object_get(object->value, name), object,
                          name, 0};
}

struct field field_element(const struct field *array, size_t index)
{
    return (struct field){array->reading, json_object_array_get_idx(array->value, index), array,
                          NULL, index};
}

static void describe_place(const struct field *field, GString *place)
{
    if (!field->parent)
        return;
    describe_place(field->parent, place);
    if (field->name)
        g_string_append_printf(place, "%s%.64s", place->len > 0 ? "." : "", field->name);
    else
        g_string_append_printf(place, "[%zu]", field->index);
}

void field_refuse(const struct field *field, const char *format, ...)
{
    struct reading *reading = field->reading;
    va_list args;

    if (reading->code < 0)
        return;
    va_start(args, format);
    g_autofree char *fault = g_strdup_vprintf(format, args);
    va_end(args);
    g_autoptr(GString) place = g_string_new(NULL);
    describe_place(field, place);
    reading->code =
        error_set(reading->error, -EINVAL, "%s%s%s", place->str, place->len > 0 ? ": " : "", fault);
}

const struct field *field_required(const struct field *field)
{
    if (!field->value)
        field_refuse(field, "this is missing");
    return field;
}

void field_expect_object(const struct field *field, const char *const *known)
{
    if (!json_object_is_type(field_required(field)->value, json_type_object)) {
        field_refuse(field, "this must be an object, in braces");
        return;
    }
    struct json_object_iterator end = json_object_iter_end(field->value);
    for (struct json_object_iterator at = json_object_iter_begin(field->value);
         field->reading->is_strict && !json_object_iter_equal(&at, &end);
         json_object_iter_next(&at)) {
        const char *name = json_object_iter_peek_name(&at);

        if (!g_strv_contains(known, name))
            field_refuse(MEMBER(field, name), "unknown field '%.64s'; the nearest is %s", name,
                         spelling_nearest(name, known));
    }
}

size_t field_length(const struct field *field, size_t most)
{
    if (field->value && !json_object_is_type(field->value, json_type_array))
        field_refuse(field, "this must be a list, in brackets");
    else if (field->value && json_object_array_length(field->value) > most)
        field_refuse(field, "this list may have at most %zu entries", most);
    return field->value && field->reading->code == 0 ? json_object_array_length(field->value) : 0;
}

uint64_t field_count(const struct field *field, uint64_t most, uint64_t otherwise)
{
    /* json-c clamps what does not fit to UINT64_MAX. */
    uint64_t count = json_object_get_uint64(field->value);

    if (!field->value)
        return otherwise;
    if (json_object_is_type(field->value, json_type_int) &&
        json_object_get_int64(field->value) >= 0 && count <= most)
        return count;
    field_refuse(field, "this must be a whole number from 0 to %" PRIu64 ", without quotes", most);
    return otherwise;
}

double field_number(const struct field *field, double most, double otherwise)
{
    double number = json_object_get_double(field->value);

    if (!field->value)
        return otherwise;
    if ((json_object_is_type(field->value, json_type_int) ||
         json_object_is_type(field->value, json_type_double)) &&
        number >= 0 && number <= most)
        return number;
    field_refuse(field, "this must be a number from 0 to %.0f, without quotes", most);
    return otherwise;
}

bool field_flag(const struct field *field)
{
    if (field->value && !json_object_is_type(field->value, json_type_boolean))
        field_refuse(field, "this must be true or false");
    return json_object_get_boolean(field->value);
}

char *field_bytes(const struct field *field)
{
    char *bytes = protocol_get_bytes(field_required(field)->value);

    if (!bytes)
        field_refuse(field, "this must be a string, with %% written as %%25 and no zero byte");
    return bytes ? bytes : g_strdup("");
}
