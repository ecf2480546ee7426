#include "cli/past.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/text.h"
#include "control/members.h"
#include "control/spell_json.h"

struct past *past_fetch(connection *mount, uint64_t after, unsigned wait_ms)
{
    json_object *request = protocol_new_request(CONTROL_HISTORY);
    struct error error;

    add_count(request, "after", after);
    add_count(request, "wait_ms", wait_ms);
    g_autoptr(json_object) result = reply_ask(mount, request);
    if (!result)
        return NULL;
    struct history *history = spell_json_parse_all(result, &error);
    if (!history) {
        log_error("%s: cannot understand the daemon: %s", mount->path, error.text);
        return NULL;
    }

    struct past *past = g_new(struct past, 1);
    char *mountpoint = protocol_get_bytes(reply_member(result, "mountpoint"));
    *past = (struct past){.result = json_object_get(result),
                          .history = history,
                          .wakes = g_ptr_array_new(),
                          .mountpoint = mountpoint ? mountpoint : g_strdup(mount->path),
                          .has_flash = reply_flag(result, "flash_present"),
                          .is_complete = reply_flag(result, "complete")};
    for (unsigned i = 0; i < history->spells->len; i++)
        if (((const struct spell *)history->spells->pdata[i])->cause != CAUSE_MOUNT)
            g_ptr_array_add(past->wakes, history->spells->pdata[i]);
    return past;
}

void past_free(struct past *past)
{
    json_object_put(past->result);
    history_destroy(past->history);
    g_ptr_array_unref(past->wakes);
    g_free(past->mountpoint);
    g_free(past);
}

char *past_full_path(const struct past *past, const char *path)
{
    return g_build_filename(past->mountpoint, strcmp(path, ".") == 0 ? NULL : path, NULL);
}

char *past_describe_process(const struct spell *wake)
{
    g_autofree char *name = text_escape(wake->process ? wake->process : "");

    return wake->pid != 0 ? g_strdup_printf("%s[%d]", name, wake->pid) : g_strdup("-");
}

char *past_describe_request(const struct past *past, const struct spell *wake)
{
    g_autofree char *path = wake->path ? past_full_path(past, wake->path) : NULL;
    g_autofree char *request = g_strjoin(": ", wake->operation, path, NULL);

    return text_escape(request);
}

char *past_format_date(int64_t date, const char *format)
{
    g_autoptr(GDateTime) local = g_date_time_new_from_unix_local(date / SECOND);

    return g_date_time_format(local, format);
}
