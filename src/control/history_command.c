/* The command behind exces why and exces report. */
#include "base/clock.h"
#include "control/fields.h"
#include "control/members.h"
#include "control/spell_json.h"
#include "control/state_commands.h"
#include "engine/wakes/wakes.h"

static json_object *describe_disks(const struct engine_status *status, struct history *history)
{
    json_object *disks = json_object_new_array();

    for (unsigned i = 0; i < status->disks->len; i++) {
        const char *subdir = g_array_index(status->disks, struct disk_status, i).subdir;
        const uint64_t *counts = history_disk(history, subdir)->idle_periods;
        json_object *disk = json_object_new_object();
        json_object *idle = json_object_new_array();

        for (unsigned class = 0; class < HISTORY_IDLE_CLASSES; class ++)
            json_object_array_add(idle, json_object_new_uint64(counts[class]));
        add_bytes(disk, "subdir", subdir);
        json_object_object_add(disk, "idle_periods", idle);
        json_object_array_add(disks, disk);
    }
    return disks;
}

static json_object *describe_spells(const struct history *history)
{
    json_object *spells = json_object_new_array();

    for (unsigned i = 0; i < history->spells->len; i++)
        json_object_array_add(spells, spell_json_format(history->spells->pdata[i]));
    return spells;
}

int commands_history(struct control_session *session, const struct control_request *request,
                     json_object *result, struct error *error)
{
    struct reading reading = {.error = error};
    const struct field top = {.reading = &reading, .value = request->message};
    uint64_t after = field_count(MEMBER(&top, "after"), INT64_MAX, 0);
    uint64_t wait_ms = field_count(MEMBER(&top, "wait_ms"), CONTROL_WAIT_MS_MAX, 0);
    struct engine_status status;
    struct history *history;
    int code = reading.code;

    if (code == 0)
        code = wakes_read(session->engine, &session->adviser, after,
                          clock_now() + (int64_t)wait_ms * MILLISECOND, &history, error);
    if (code != 0)
        return code;
    engine_get_status(session->engine, &status);
    add_bytes(result, "mountpoint", status.mountpoint);
    add_flag(result, "flash_present", status.flash_present);
    add_flag(result, "complete", session->adviser.trusted);
    json_object_object_add(result, "disks", describe_disks(&status, history));
    json_object_object_add(result, "spells", describe_spells(history));
    engine_free_status(&status);
    history_destroy(history);
    return 0;
}
