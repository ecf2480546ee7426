/* The commands behind exces hint, exces unpin and libexces. */
#include "control/advice_commands.h"
#include "control/fields.h"
#include "control/hint_json.h"

int commands_find_path(struct control_session *session, const struct control_request *request,
                       char **path, struct error *error)
{
    struct reading reading = {.error = error};
    const struct field top = {.reading = &reading, .value = request->message};
    struct field name_field = field_member(&top, "name");
    uint64_t node = field_count(field_required(MEMBER(&top, "node")), INT64_MAX, 0);
    g_autofree char *name = name_field.value ? field_bytes(&name_field) : NULL;

    if (name && hint_find_path_fault(name))
        field_refuse(&name_field, "%s", hint_find_path_fault(name));
    if (reading.code < 0)
        return reading.code;
    return advice_find_path(session->engine, &session->adviser, node, name, path, error);
}

/* Returns 0, 1 or a negative errno. */
static int read_flag(const struct control_request *request, const char *name, struct error *error)
{
    struct reading reading = {.error = error};
    const struct field top = {.reading = &reading, .value = request->message};
    bool flag = field_flag(MEMBER(&top, name));

    return reading.code < 0 ? reading.code : flag;
}

int commands_hint(struct control_session *session, const struct control_request *request,
                  json_object *result G_GNUC_UNUSED, struct error *error)
{
    g_autofree char *path = NULL;
    struct hint_record *record = NULL;
    int code = commands_find_path(session, request, &path, error);

    if (code == 0)
        code = hint_json_parse(request->message, path, &record, error);
    if (code != 0)
        return code;
    code = advice_add(session->engine, &session->adviser, record, error);
    hint_record_free(record);
    return code;
}

/* Spares exces-hintd the hints of all other programs. */
static int list_one_program(struct control_session *session, const struct control_request *request,
                            json_object *result, struct error *error)
{
    g_autoptr(GPtrArray) programs = NULL;
    struct program *program;
    int code = hint_json_parse_program(request->message, &program, error);

    if (code < 0)
        return code;
    code = advice_recall(session->engine, program, &programs, error);
    program_free(program);
    if (code == 0)
        json_object_object_add(result, "programs", hint_json_format_programs(programs));
    return code;
}

int commands_hints(struct control_session *session, const struct control_request *request,
                   json_object *result, struct error *error)
{
    if (session->adviser.trusted && json_object_object_get(request->message, "program"))
        return list_one_program(session, request, result, error);

    g_autofree char *path = NULL;
    g_autoptr(GPtrArray) hints = NULL;
    g_autoptr(GPtrArray) programs = NULL;
    int importable = read_flag(request, "importable", error);
    int code = importable < 0 ? importable : commands_find_path(session, request, &path, error);

    if (code == 0)
        code = advice_list(session->engine, &session->adviser, path, &hints, &programs, error);
    if (code < 0)
        return code;
    if (importable && !session->adviser.trusted)
        g_ptr_array_set_size(programs, 0);
    json_object_object_add(result, "hints", hint_json_format_all(hints));
    json_object_object_add(result, "programs", hint_json_format_programs(programs));
    return 0;
}

int commands_unhint(struct control_session *session, const struct control_request *request,
                    json_object *result, struct error *error)
{
    g_autofree char *path = NULL;
    int recursive = read_flag(request, "recursive", error);
    int code = recursive < 0 ? recursive : commands_find_path(session, request, &path, error);

    if (code == 0)
        code = advice_remove(session->engine, &session->adviser, path, recursive, error);
    json_object_object_add(result, "removed", json_object_new_int(code));
    return MIN(code, 0);
}

int commands_import(struct control_session *session, const struct control_request *request,
                    json_object *result, struct error *error)
{
    g_autoptr(GPtrArray) hints = hint_records_new();
    g_autoptr(GPtrArray) programs = learned_list_new();
    int code = hint_json_parse_import(request->message, hints, programs, error);

    json_object_object_add(result, "hints", json_object_new_uint64(hints->len));
    json_object_object_add(result, "programs", json_object_new_uint64(programs->len));
    return code < 0 ? code
                    : advice_import(session->engine, &session->adviser, hints, programs, error);
}

int commands_unpin(struct control_session *session, const struct control_request *request,
                   json_object *result G_GNUC_UNUSED, struct error *error)
{
    g_autofree char *path = NULL;
    int code = commands_find_path(session, request, &path, error);

    return code < 0 ? code : advice_unpin(session->engine, path, error);
}

int commands_pins(struct control_session *session, const struct control_request *request,
                  json_object *result, struct error *error)
{
    g_autofree char *path = NULL;
    g_autoptr(GPtrArray) pins = NULL;
    int code = commands_find_path(session, request, &path, error);

    if (code == 0)
        code = advice_list_pins(session->engine, path, &pins, error);
    if (code != 0)
        return code;
    json_object *list = json_object_new_array();
    for (unsigned i = 0; i < pins->len; i++)
        json_object_array_add(list, protocol_new_bytes(pins->pdata[i]));
    json_object_object_add(result, "pins", list);
    return 0;
}
