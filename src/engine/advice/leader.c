#include "engine/advice/leader.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/io.h"

/* Fields of /proc/PID/stat, counted from the state, which follows the name. */
#define FIELD_STATE      0
#define FIELD_FLAGS      6
#define FIELD_START_TIME 19

#define PF_FORKNOEXEC 0x40

static bool read_status(int process, struct leader *leader)
{
    g_autofree char *text = NULL;
    const char *name_end = io_read_file(process, "stat", &text) == 0 ? strrchr(text, ')') : NULL;
    g_auto(GStrv) fields = g_strsplit(name_end && name_end[1] ? name_end + 2 : "", " ", -1);

    if (g_strv_length(fields) <= FIELD_START_TIME)
        return false;
    leader->start =
        g_ascii_strtoll(fields[FIELD_START_TIME], NULL, 10) * (SECOND / sysconf(_SC_CLK_TCK));
    if (*fields[FIELD_STATE] == 'Z')
        return false;
    leader->may_change = g_ascii_strtoull(fields[FIELD_FLAGS], NULL, 10) & PF_FORKNOEXEC;
    return true;
}

static char *read_link(int process, const char *name)
{
    char target[PATH_MAX];
    ssize_t length = readlinkat(process, name, target, sizeof target);

    return length > 0 && *target == '/' ? g_strndup(target, (size_t)length) : NULL;
}

static char **read_arguments(int process)
{
    char bytes[LEADER_ARGUMENTS_MAX];
    int fd = openat(process, "cmdline", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return NULL;
    ssize_t length = io_read_at(fd, bytes, sizeof bytes, 0);
    close(fd);
    return length > 0 ? program_split_arguments(bytes, (size_t)length) : NULL;
}

struct leader leader_read(pid_t group)
{
    g_autofree char *path = g_strdup_printf("/proc/%d", group);
    int process = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    struct leader leader = {0};

    if (process < 0)
        return leader;
    if (read_status(process, &leader)) {
        struct program *program = leader.program = g_new0(struct program, 1);

        program->executable = read_link(process, "exe");
        program->directory = read_link(process, "cwd");
        program->arguments = read_arguments(process);
        /* In the middle of an exec there are no arguments. */
        leader.may_change |= program->executable && !program->arguments;
        if (!program->executable || !program->directory || !program->arguments)
            g_clear_pointer(&leader.program, program_free);
    }
    close(process);
    return leader;
}

bool leader_group_exists(pid_t group)
{
    errno = 0;
    return getpriority(PRIO_PGRP, (id_t)group) != -1 || errno != ESRCH;
}
