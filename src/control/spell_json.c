#include "control/spell_json.h"

#include "base/units.h"
#include "control/fields.h"
#include "control/members.h"

/* So that a date and two durations add up without overflow. */
#define SECONDS_MAX ((double)INT64_MAX / SECOND / 3)

json_object *spell_json_format(const struct spell *spell)
{
    json_object *object = json_object_new_object();

    add_count(object, "id", spell->id);
    add_number(object, "unix_seconds", (double)spell->date / SECOND);
    add_bytes(object, "subdir", spell->place);
    add_bytes(object, "device", spell->device);
    add_bytes(object, "cause", cause_name(spell->cause));
    add_bytes(object, "operation", spell->operation);
    json_object_object_add(object, "pid", spell->pid ? json_object_new_int(spell->pid) : NULL);
    json_object_object_add(object, "uid", spell->pid ? json_object_new_uint64(spell->uid) : NULL);
    add_bytes(object, "process", spell->process);
    add_bytes(object, "path", spell->path);
    add_number(object, "awake_seconds", (double)spell->awake / SECOND);
    add_number(object, "asleep_seconds", (double)spell->asleep / SECOND);
    return object;
}

static int64_t parse_seconds(const struct field *field)
{
    double seconds = CLAMP(json_object_get_double(field->value), 0, SECONDS_MAX);

    return seconds > 0 ? (int64_t)(seconds * 1000 + 0.5) * MILLISECOND : 0;
}

static void parse_spell(const struct field *object, struct history *history)
{
    struct spell *spell = history_append(history, &(struct spell){0});
    g_autofree char *cause = field_bytes(MEMBER(object, "cause"));

    spell->id = field_count(MEMBER(object, "id"), INT64_MAX, 0);
    spell->date = parse_seconds(MEMBER(object, "unix_seconds"));
    spell->awake = parse_seconds(MEMBER(object, "awake_seconds"));
    spell->asleep = parse_seconds(MEMBER(object, "asleep_seconds"));
    spell->place = field_bytes(MEMBER(object, "subdir"));
    spell->device = field_bytes(MEMBER(object, "device"));
    spell->cause = cause_named(cause);
    spell->operation = field_bytes(MEMBER(object, "operation"));
    spell->pid = (pid_t)field_count(MEMBER(object, "pid"), INT_MAX, 0);
    spell->uid = (uid_t)field_count(MEMBER(object, "uid"), UINT32_MAX, 0);
    spell->process = protocol_get_bytes(MEMBER(object, "process")->value);
    spell->path = protocol_get_bytes(MEMBER(object, "path")->value);
}

struct history *spell_json_parse_all(json_object *result, struct error *error)
{
    struct reading reading = {.error = error};
    const struct field top = {.reading = &reading, .value = result};
    const struct field list = field_member(&top, "spells");
    struct history *history = history_create();

    for (size_t i = 0; i < field_length(&list, SIZE_MAX); i++) {
        const struct field element = field_element(&list, i);

        parse_spell(&element, history);
    }
    if (reading.code < 0)
        g_clear_pointer(&history, history_destroy);
    return history;
}
