/* The commands of exces-hintd, and the one that undoes its work. */
#include <errno.h>

#include "base/clock.h"
#include "control/advice_commands.h"
#include "control/fields.h"
#include "control/hint_json.h"
#include "control/members.h"

static void add_time(json_object *object, const char *name, int64_t time)
{
    json_object_object_add(object, name, time == NEVER ? NULL : json_object_new_int64(time));
}

static json_object *describe_runs(const GArray *runs)
{
    json_object *list = json_object_new_array();

    for (unsigned i = 0; i < runs->len; i++) {
        const struct trace_run *run = &g_array_index(runs, struct trace_run, i);
        json_object *object = json_object_new_object();

        add_count(object, "id", run->id);
        add_count(object, "group", (uint64_t)run->group);
        add_time(object, "start", run->start);
        add_time(object, "end", run->end);
        json_object_object_add(object, "program",
                               run->program ? hint_json_format_program(run->program) : NULL);
        json_object_array_add(list, object);
    }
    return list;
}

static json_object *describe_accesses(const struct trace_batch *batch)
{
    static const char *const kinds[] = {
        [ACCESS_READ] = "read", [ACCESS_WRITE] = "write", [ACCESS_CREATE] = "create"};
    json_object *list = json_object_new_array();

    for (unsigned i = 0; i < batch->accesses->len; i++) {
        const struct trace_access *access = &g_array_index(batch->accesses, struct trace_access, i);
        const char *path = g_hash_table_lookup(batch->paths, &access->node);

        if (!path || hint_find_path_fault(path))
            continue;
        json_object *object = json_object_new_object();
        add_count(object, "run", access->run);
        json_object_object_add(object, "kind", json_object_new_string(kinds[access->kind]));
        json_object_object_add(object, "path", protocol_new_bytes(path));
        add_count(object, "size", access->size);
        add_count(object, "offset", access->offset);
        add_count(object, "length", access->length);
        add_time(object, "time", access->time);
        add_time(object, "last_time", access->last_time);
        json_object_array_add(list, object);
    }
    return list;
}

int commands_trace(struct control_session *session, const struct control_request *request,
                   json_object *result, struct error *error)
{
    struct reading reading = {.error = error};
    const struct field top = {.reading = &reading, .value = request->message};
    uint64_t cursor = field_count(MEMBER(&top, "cursor"), INT64_MAX, 0);
    int64_t wait =
        (int64_t)field_count(MEMBER(&top, "wait_ms"), CONTROL_WAIT_MS_MAX, 0) * MILLISECOND;
    struct trace_batch batch;

    if (reading.code < 0)
        return reading.code;
    advice_read_trace(session->engine, cursor, clock_now() + wait, &batch);
    add_count(result, "cursor", batch.cursor);
    add_time(result, "now", clock_now());
    json_object_object_add(result, "more", json_object_new_boolean(batch.more));
    json_object_object_add(result, "overflowed", json_object_new_boolean(batch.overflowed));
    json_object_object_add(result, "erased", json_object_new_boolean(batch.erased));
    json_object_object_add(result, "runs", describe_runs(batch.runs));
    json_object_object_add(result, "accesses", describe_accesses(&batch));
    trace_batch_clear(&batch);
    return 0;
}

int commands_learn(struct control_session *session, const struct control_request *request,
                   json_object *result, struct error *error)
{
    g_autoptr(GPtrArray) programs = learned_list_new();
    int code = hint_json_parse_learned(request->message, programs, error);

    if (code < 0)
        return code;
    const struct learned *learned = programs->pdata[0];
    add_count(result, "stored", learned->hints->len);
    return advice_learn(session->engine, learned, error);
}

int commands_programs(struct control_session *session,
                      const struct control_request *request G_GNUC_UNUSED, json_object *result,
                      struct error *error)
{
    g_autoptr(GPtrArray) programs = NULL;
    int code = advice_list_programs(session->engine, &programs, error);

    if (code == 0)
        json_object_object_add(result, "programs", hint_json_format_programs(programs));
    return code;
}

int commands_disclose(struct control_session *session, const struct control_request *request,
                      json_object *result, struct error *error)
{
    struct reading reading = {.error = error};
    const struct field top = {.reading = &reading, .value = request->message};
    uint64_t now = (uint64_t)clock_now();
    uint64_t start = field_count(MEMBER(&top, "start"), INT64_MAX, now);
    struct program *program;
    int code = reading.code;

    if (code == 0)
        code = hint_json_parse_program(request->message, &program, error);
    if (code != 0)
        return code;
    code = advice_disclose(session->engine, program, (int64_t)MIN(start, now), error);
    program_free(program);
    json_object_object_add(result, "known", json_object_new_boolean(code >= 0));
    add_count(result, "disclosed", (uint64_t)MAX(code, 0));
    return code == -ENOENT ? 0 : MIN(code, 0);
}

int commands_forget(struct control_session *session,
                    const struct control_request *request G_GNUC_UNUSED,
                    json_object *result G_GNUC_UNUSED, struct error *error)
{
    return advice_forget(session->engine, error);
}
