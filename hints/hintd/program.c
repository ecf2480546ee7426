#include "hintd/program.h"

#include <fcntl.h>
#include <glib.h>
#include <stdbool.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"

/* In /proc/PID/stat, counted from the field after the name. */
#define START_TIME_FIELD 19

static void append_string(GString *text, const char *before, const char *bytes)
{
    g_string_append_printf(text, "%s\"", before);
    g_string_append_uri_escaped(text, bytes, "/ =,:+", FALSE);
    g_string_append_c(text, '"');
}

static char *spell(int64_t uid, const char *executable, const char *directory,
                   const GPtrArray *arguments)
{
    GString *text = g_string_new(NULL);

    g_string_printf(text, "{\"uid\":%" G_GINT64_FORMAT, uid);
    append_string(text, ",\"executable\":", executable);
    append_string(text, ",\"directory\":", directory);
    g_string_append(text, ",\"arguments\":[");
    for (guint i = 0; i < arguments->len; i++)
        append_string(text, i ? "," : "", arguments->pdata[i]);
    g_string_append(text, "]}");
    return g_string_free(text, FALSE);
}

static char *decode(json_object *string)
{
    return json_object_is_type(string, json_type_string)
               ? g_uri_unescape_string(json_object_get_string(string), NULL)
               : NULL;
}

char *program_from_json(json_object *object)
{
    g_autofree char *executable = decode(json_object_object_get(object, "executable"));
    g_autofree char *directory = decode(json_object_object_get(object, "directory"));
    g_autoptr(GPtrArray) arguments = g_ptr_array_new_with_free_func(g_free);
    json_object *list = json_object_object_get(object, "arguments");

    if (!executable || !directory || !json_object_is_type(list, json_type_array))
        return NULL;
    for (size_t i = 0; i < json_object_array_length(list); i++) {
        char *argument = decode(json_object_array_get_idx(list, i));

        if (!argument)
            return NULL;
        g_ptr_array_add(arguments, argument);
    }
    return spell(json_object_get_int64(json_object_object_get(object, "uid")), executable,
                 directory, arguments);
}

static char *read_link(pid_t pid, const char *name)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/%s", pid, name);

    return g_file_read_link(path, NULL);
}

static char *read_text(pid_t pid, const char *name, gsize *length)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/%s", pid, name);
    char *text = NULL;

    g_file_get_contents(path, &text, length, NULL);
    return text;
}

static bool read_start(pid_t pid, int64_t *start)
{
    g_autofree char *line = read_text(pid, "stat", NULL);
    const char *name_end = line ? g_strrstr(line, ") ") : NULL;
    g_auto(GStrv) fields = g_strsplit(name_end ? name_end + 2 : "", " ", 0);

    if (g_strv_length(fields) <= START_TIME_FIELD)
        return false;
    *start = g_ascii_strtoll(fields[START_TIME_FIELD], NULL, 10) * (SECOND / sysconf(_SC_CLK_TCK));
    return true;
}

char *program_of_leader(pid_t pid, int64_t *start)
{
    if (getpgid(pid) != pid)
        return NULL;

    gsize length = 0;
    g_autofree char *command = read_text(pid, "cmdline", &length);
    g_autofree char *executable = read_link(pid, "exe");
    g_autofree char *directory = read_link(pid, "cwd");
    g_autofree char *path = g_strdup_printf("/proc/%d", pid);
    struct stat owner;

    if (!command || !executable || !directory || stat(path, &owner) < 0 || !read_start(pid, start))
        return NULL;

    g_autoptr(GPtrArray) arguments = g_ptr_array_new();
    for (gsize at = 0; at < length; at += strlen(command + at) + 1)
        g_ptr_array_add(arguments, command + at);
    return spell(owner.st_uid, executable, directory, arguments);
}
