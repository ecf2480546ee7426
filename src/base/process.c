#include "base/process.h"

#include <glib.h>
#include <stdbool.h>
#include <string.h>

#define PROCESS_LINE "\nTgid:\t"

static bool read_proc(pid_t pid, const char *name, char **text)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/%s", pid, name);

    return g_file_get_contents(path, text, NULL, NULL);
}

pid_t process_of_thread(pid_t thread)
{
    g_autofree char *status = NULL;
    const char *line = read_proc(thread, "status", &status) ? strstr(status, PROCESS_LINE) : NULL;

    return line ? (pid_t)g_ascii_strtoll(line + strlen(PROCESS_LINE), NULL, 10) : thread;
}

char *process_name(pid_t pid)
{
    char *name = NULL;

    if (read_proc(pid, "comm", &name) && *name)
        name[strlen(name) - 1] = '\0';
    return name;
}
