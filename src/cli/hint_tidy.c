#include "cli/hint_tidy.h"

#include "base/spelling.h"
#include "base/units.h"

static const char *const words[] = {"format", "pattern", NULL};
static const char *const sizes[] = {"bytes", "offset", "length", NULL};
static const char *const times[] = {"first_seconds", "last_seconds", NULL};

static json_object *tidy_string(const struct field *field)
{
    const char *typed = json_object_get_string(field->value);
    const char *name = field->name ? field->name : "";
    uint64_t size;
    int64_t time;

    if (g_strv_contains(words, name)) {
        g_autofree char *word = spelling_fold(typed);

        return json_object_new_string(word);
    }
    if (g_strv_contains(sizes, name)) {
        if (units_parse_size(typed, &size) == 0)
            return json_object_new_uint64(size);
        field_refuse(field, "this must be a size, such as 4096 or \"8 GiB\"");
    } else if (g_strv_contains(times, name)) {
        if (units_parse_duration(typed, &time) == 0)
            return json_object_new_double((double)time / SECOND);
        field_refuse(field, "this must be a time, such as 90 or \"10min\"");
    }
    return json_object_get(field->value);
}

static json_object *tidy_object(const struct field *field)
{
    json_object *copy = json_object_new_object();
    struct json_object_iterator end = json_object_iter_end(field->value);

    for (struct json_object_iterator at = json_object_iter_begin(field->value);
         !json_object_iter_equal(&at, &end); json_object_iter_next(&at)) {
        g_autofree char *name = spelling_key(json_object_iter_peek_name(&at));
        const struct field member = {field->reading, json_object_iter_peek_value(&at), field, name,
                                     0};

        json_object_object_add(copy, name, hint_tidy(&member));
    }
    return copy;
}

static json_object *tidy_array(const struct field *field)
{
    json_object *copy = json_object_new_array();

    for (size_t i = 0; i < json_object_array_length(field->value); i++) {
        struct field element = field_element(field, i);

        json_object_array_add(copy, hint_tidy(&element));
    }
    return copy;
}

json_object *hint_tidy(const struct field *field)
{
    switch (json_object_get_type(field->value)) {
    case json_type_object:
        return tidy_object(field);
    case json_type_array:
        return tidy_array(field);
    case json_type_string:
        return tidy_string(field);
    default:
        return json_object_get(field->value);
    }
}
