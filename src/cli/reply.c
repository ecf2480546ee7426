#include "cli/reply.h"

#include <stdio.h>

#include "base/log.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/cli.h"

bool reply_connect(const char *path, connection *mount)
{
    struct control_address address = {0};
    struct error error;
    int code = control_locate(path, &address, &error);

    *mount = (connection){.path = path, .node = address.node};
    if (code == 0)
        code = control_connect(&address, &mount->client, &error);
    if (code < 0)
        log_error("%s: %s", path, error.text);
    return code == 0;
}

json_object *reply_ask(connection *mount, json_object *request)
{
    json_object *result = NULL;
    struct error error;

    if (control_exchange(mount->client, request, NULL, NULL, &result, &error) < 0)
        log_error("%s: %s", mount->path, error.text);
    json_object_put(request);
    return result;
}

void reply_disconnect(connection *mount)
{
    g_clear_pointer(&mount->client, control_disconnect);
}

json_object *reply_member(json_object *object, const char *name)
{
    return json_object_object_get(object, name);
}

bool reply_flag(json_object *object, const char *name)
{
    return json_object_get_boolean(reply_member(object, name));
}

double reply_number(json_object *object, const char *name)
{
    return json_object_get_double(reply_member(object, name));
}

bool reply_equals(json_object *object, const char *name, const char *text)
{
    return g_strcmp0(json_object_get_string(reply_member(object, name)), text) == 0;
}

size_t reply_length(json_object *list)
{
    return json_object_is_type(list, json_type_array) ? json_object_array_length(list) : 0;
}

char *reply_text(json_object *object, const char *name)
{
    const char *text = json_object_get_string(reply_member(object, name));

    return text_escape(text ? text : "unknown");
}

char *reply_size(json_object *object, const char *name)
{
    return units_format_size(cli_count(object, name));
}

char *reply_seconds(json_object *object, const char *name)
{
    uint64_t seconds = MIN(cli_count(object, name), UNITS_MAX_DURATION / SECOND);

    return units_format_duration((int64_t)seconds * SECOND);
}

void reply_print(json_object *object, bool indented)
{
    int layout = indented ? JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED : 0;

    puts(json_object_to_json_string_ext(object, layout | JSON_C_TO_STRING_NOSLASHESCAPE));
}
