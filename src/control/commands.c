#include "control/commands.h"

#include <errno.h>
#include <poll.h>
#include <string.h>

#include "base/clock.h"
#include "base/text.h"
#include "control/advice_commands.h"

#define REPORT_INTERVAL (100 * MILLISECOND)

/* JSON takes hundreds of times its length in memory, so long requests of others take turns. */
#define SHORT_REQUEST_MAX 16384

static void add_count(json_object *object, const char *name, uint64_t count)
{
    json_object_object_add(object, name, json_object_new_uint64(count));
}

static void add_flag(json_object *object, const char *name, bool flag)
{
    json_object_object_add(object, name, json_object_new_boolean(flag));
}

/* NULL becomes null. */
static void add_text(json_object *object, const char *name, const char *bytes)
{
    g_autofree char *text = bytes ? text_escape(bytes) : NULL;

    json_object_object_add(object, name, text ? json_object_new_string(text) : NULL);
}

static json_object *describe_flash(const struct engine_status *status)
{
    json_object *flash = json_object_new_object();

    add_flag(flash, "present", status->flash_present);
    add_flag(flash, "awaited", status->flash_awaited);
    add_text(flash, "path", status->cache_dir);
    add_count(flash, "size", status->cache_size);
    add_count(flash, "used", status->cache_used);
    return flash;
}

static json_object *describe_ram(const struct engine_status *status)
{
    json_object *ram = json_object_new_object();

    add_count(ram, "size", status->ram_size);
    add_count(ram, "used", status->ram_bytes);
    return ram;
}

static json_object *describe_prefetch(const struct prefetch_summary *summary)
{
    json_object *prefetch = json_object_new_object();

    add_count(prefetch, "streams", summary->streams);
    add_count(prefetch, "hints", summary->hints);
    add_count(prefetch, "bytes", summary->held_bytes);
    add_count(prefetch, "depth", summary->depth);
    add_count(prefetch, "compulsory_misses", summary->misses[MISS_COMPULSORY]);
    add_count(prefetch, "prefetch_misses", summary->misses[MISS_PREFETCH]);
    add_count(prefetch, "eviction_misses", summary->misses[MISS_EVICTION]);
    return prefetch;
}

static json_object *describe_disk(const struct disk_status *status)
{
    static const char *const controls[] = {[DRIVES_NONE] = "tracked",
                                           [DRIVES_COMMANDED] = "commanded",
                                           [DRIVES_UNPRIVILEGED] = "external"};
    json_object *disk = json_object_new_object();

    add_text(disk, "device", status->device);
    add_text(disk, "drives", status->drives);
    add_text(disk, "path", status->path);
    add_text(disk, "state", status->asleep ? "asleep" : "awake");
    add_count(disk, "state_seconds", (uint64_t)(MAX(status->state_age, 0) / SECOND));
    add_text(disk, "control", controls[status->control]);
    add_flag(disk, "ignores_standby", status->ignores_standby);
    add_text(disk, "profile", status->profile);
    json_object_object_add(
        disk, "timeout_seconds",
        status->timeout == NEVER ? NULL : json_object_new_int64(status->timeout / SECOND));
    add_count(disk, "spin_ups", status->spin_ups);
    add_count(disk, "spin_ups_last_day", status->recent_spin_ups);
    json_object_object_add(disk, "max_spin_ups",
                           status->max_spin_ups ? json_object_new_uint64(status->max_spin_ups)
                                                : NULL);
    add_count(disk, "dirty_bytes", status->dirty_bytes);
    add_count(disk, "pending_changes", status->pending_changes);
    return disk;
}

static json_object *describe_disks(const struct engine_status *status)
{
    json_object *disks = json_object_new_array();

    for (unsigned i = 0; i < status->disks->len; i++)
        json_object_array_add(disks,
                              describe_disk(&g_array_index(status->disks, struct disk_status, i)));
    return disks;
}

static json_object *describe_problems(const GArray *problems, const char *detail_name, bool shown)
{
    json_object *list = json_object_new_array();

    for (guint i = 0; shown && i < problems->len; i++) {
        const struct engine_problem *problem = &g_array_index(problems, struct engine_problem, i);
        json_object *entry = json_object_new_object();

        add_text(entry, "path", problem->path);
        add_text(entry, detail_name, problem->detail);
        json_object_array_add(list, entry);
    }
    return list;
}

static int handle_status(struct control_session *session,
                         const struct control_request *request G_GNUC_UNUSED, json_object *result,
                         struct error *error G_GNUC_UNUSED)
{
    struct engine_status status;

    engine_get_status(session->engine, &status);
    add_text(result, "source", status.source);
    add_text(result, "policy", status.policy);
    json_object_object_add(result, "flash", describe_flash(&status));
    json_object_object_add(result, "ram", describe_ram(&status));
    add_text(result, "write_mode", status.writing_through ? "through" : "back");
    add_flag(result, "scanning", status.scanning);
    add_count(result, "dirty_bytes", status.dirty_bytes);
    add_count(result, "pending_changes", status.pending_changes);
    add_count(result, "cached_bytes", status.cached_bytes);
    add_count(result, "pinned_bytes", status.pinned_bytes);
    json_object_object_add(result, "prefetch", describe_prefetch(&status.prefetch));
    add_count(result, "hits", status.hits);
    add_count(result, "misses", status.misses);
    add_count(result, "drains", status.drains);
    add_count(result, "reconfigurations", status.reconfigurations);
    json_object_object_add(result, "disks", describe_disks(&status));
    add_count(result, "refused_count", status.refused->len);
    json_object_object_add(result, "refused",
                           describe_problems(status.refused, "reason", session->adviser.trusted));
    add_count(result, "conflict_count", status.conflicts->len);
    json_object_object_add(result, "conflicts",
                           describe_problems(status.conflicts, "other", session->adviser.trusted));
    engine_free_status(&status);
    return 0;
}

static json_object *add_progress(json_object *object, const struct warm_progress *progress)
{
    add_count(object, "names", progress->names);
    add_count(object, "bytes", progress->bytes);
    return object;
}

static bool observe_warm(void *context, const struct warm_progress *progress)
{
    struct control_session *session = context;
    struct pollfd client = {.fd = session->fd, .events = POLLOUT};
    int64_t now = clock_now();

    if (atomic_load(session->closing))
        return false;
    if (now < session->next_report)
        return true;
    session->next_report = now + REPORT_INTERVAL;
    if (poll(&client, 1, 0) <= 0)
        return true;
    if (client.revents != POLLOUT)
        return false;

    /* A unix socket is writable only while mostly empty, so this and the final reply both fit. */
    g_autoptr(json_object) reply =
        protocol_reply("progress", add_progress(json_object_new_object(), progress));
    return protocol_send(session->fd, reply, MSG_DONTWAIT) == 0;
}

static int handle_warm(struct control_session *session, const struct control_request *request,
                       json_object *result, struct error *error)
{
    enum warm_depth data = request->heads ? WARM_HEADS : WARM_ALL;
    int code = engine_warm(session->engine, request->node, request->names_only ? WARM_NAMES : data,
                           &session->warmed, observe_warm, session, error);

    if (code == -ECANCELED && atomic_load(session->closing))
        return error_set(error, code, "it is being unmounted; mount it and warm again");
    add_progress(result, &session->warmed);
    return code;
}

static int handle_pin(struct control_session *session, const struct control_request *request,
                      json_object *result, struct error *error)
{
    g_autofree char *path = NULL;
    int code = commands_find_path(session, request, &path, error);

    if (code == 0)
        code = advice_pin(session->engine, path, &session->warmed, observe_warm, session, error);
    if (code == -ECANCELED && atomic_load(session->closing))
        return error_set(error, code, "it is being unmounted; mount it and pin again");
    add_flag(add_progress(result, &session->warmed), "awaits_flash", code == 1);
    return MIN(code, 0);
}

static int handle_flush(struct control_session *session,
                        const struct control_request *request G_GNUC_UNUSED,
                        json_object *result G_GNUC_UNUSED, struct error *error)
{
    return engine_flush(session->engine, error);
}

static int handle_sleep(struct control_session *session,
                        const struct control_request *request G_GNUC_UNUSED,
                        json_object *result G_GNUC_UNUSED, struct error *error)
{
    return engine_sleep(session->engine, error);
}

static int handle_attach(struct control_session *session, const struct control_request *request,
                         json_object *result G_GNUC_UNUSED, struct error *error)
{
    return engine_attach(session->engine, request->dir, error);
}

static int handle_eject(struct control_session *session,
                        const struct control_request *request G_GNUC_UNUSED,
                        json_object *result G_GNUC_UNUSED, struct error *error)
{
    return engine_eject(session->engine, error);
}

static const struct {
    command_handler *handle;
    bool open_to_all;
} commands[CONTROL_COMMAND_COUNT] = {
    [CONTROL_STATUS] = {handle_status, true},
    [CONTROL_WARM] = {handle_warm, false},
    [CONTROL_FLUSH] = {handle_flush, false},
    [CONTROL_SLEEP] = {handle_sleep, false},
    [CONTROL_ATTACH] = {handle_attach, false},
    [CONTROL_EJECT] = {handle_eject, false},
    [CONTROL_TRACE] = {commands_trace, false},
    [CONTROL_LEARN] = {commands_learn, false},
    [CONTROL_PROGRAMS] = {commands_programs, false},
    [CONTROL_DISCLOSE] = {commands_disclose, false},
    [CONTROL_FORGET] = {commands_forget, false},
    [CONTROL_HINT] = {commands_hint, true},
    [CONTROL_HINTS] = {commands_hints, true},
    [CONTROL_UNHINT] = {commands_unhint, true},
    [CONTROL_IMPORT] = {commands_import, true},
    [CONTROL_PIN] = {handle_pin, false},
    [CONTROL_PINS] = {commands_pins, false},
    [CONTROL_UNPIN] = {commands_unpin, false},
};

static int carry_out(struct control_session *session, const struct control_request *request,
                     json_object *result, struct error *error)
{
    if (!session->adviser.trusted && !commands[request->command].open_to_all)
        return error_set(error, -EPERM,
                         "not permitted: only root or the user who mounted it may run '%s'; "
                         "try sudo",
                         protocol_command_name(request->command));
    return commands[request->command].handle(session, request, result, error);
}

static json_object *answer(struct control_session *session, const char *line, size_t length)
{
    g_autoptr(json_object) message = protocol_parse_message(line, length);
    g_autoptr(json_object) result = json_object_new_object();
    struct control_request request;
    struct error error = {""};
    int code = protocol_parse_request(message, &request, &error);

    if (code == 0)
        code = carry_out(session, &request, result, &error);
    if (code < 0 && error.text[0] == '\0')
        return protocol_error_reply(code, strerror_r(-code, error.text, sizeof error.text));
    if (code < 0)
        return protocol_error_reply(code, error.text);
    return protocol_reply("result", g_steal_pointer(&result));
}

json_object *commands_answer(struct control_session *session, const char *line, size_t length)
{
    static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;

    if (session->adviser.trusted || length <= SHORT_REQUEST_MAX)
        return answer(session, line, length);
    pthread_mutex_lock(&turn);
    json_object *reply = answer(session, line, length);
    pthread_mutex_unlock(&turn);
    return reply;
}
