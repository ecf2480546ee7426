#include "disk/stop_command.h"

#include <errno.h>
#include <fcntl.h>
#include <glib.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/units.h"

#define POLL_MILLISECONDS 10
#define TIME_TO_DIE       (2 * SECOND)

struct child {
    pid_t pid;
    int status;
    struct pollfd output;
    char said[256]; /* the start of its output */
};

static int spawn(const char *command, const char *node, int output, pid_t *pid)
{
    const char *arguments[] = {"sh", "-c", command, "stop_command", node, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t signals;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    posix_spawn_file_actions_addchdir_np(&actions, "/");

    posix_spawnattr_init(&attributes);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSID);

    int result = posix_spawn(pid, "/bin/sh", &actions, &attributes, (char **)arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return -result;
}

static void listen_to(struct child *child, int milliseconds)
{
    char buffer[4096];

    if (poll(&child->output, 1, milliseconds) <= 0)
        return;
    ssize_t length = read(child->output.fd, buffer, sizeof buffer - 1);
    if (length == 0)
        child->output.fd = -1;
    buffer[MAX(length, 0)] = '\0';
    g_strlcat(child->said, buffer, sizeof child->said);
}

static int wait_for(struct child *child, int64_t timeout)
{
    int64_t start = clock_now();
    pid_t ended;

    while ((ended = waitpid(child->pid, &child->status, WNOHANG)) == 0) {
        if (clock_now() - start >= timeout)
            return -ETIMEDOUT;
        listen_to(child, POLL_MILLISECONDS);
    }
    if (ended < 0)
        return -errno;
    listen_to(child, 0);
    return 0;
}

static int run(const char *command, const char *node, int64_t timeout, struct child *child)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    int result = spawn(command, node, ends[1], &child->pid);
    close(ends[1]);
    child->output = (struct pollfd){.fd = ends[0], .events = POLLIN};
    if (result == 0)
        result = wait_for(child, timeout);
    if (result == -ETIMEDOUT) {
        kill(-child->pid, SIGKILL);
        /* One that hangs in a driver cannot die; a zombie is better than a stuck mount. */
        wait_for(child, TIME_TO_DIE);
    }
    close(ends[0]);
    return result;
}

int stop_command_run(const char *command, const char *node, int64_t timeout, struct error *error)
{
    struct child child = {0};
    int result = run(command, node, timeout, &child);

    if (result == -ETIMEDOUT) {
        g_autofree char *limit = units_format_duration(timeout);

        return error_set(error, result,
                         "stop_command for %s was killed after %s; try it in a shell", node, limit);
    }
    if (result < 0)
        return error_set(error, result, "cannot run stop_command for %s: %s", node,
                         strerror(-result));
    if (child.status == 0)
        return 0;

    bool exited = WIFEXITED(child.status);
    const char *said = g_strstrip(child.said);
    return error_set(error, -EIO, "stop_command for %s ended with %s %d (%s); try it in a shell",
                     node, exited ? "status" : "signal",
                     exited ? WEXITSTATUS(child.status) : WTERMSIG(child.status),
                     *said ? said : "no output");
}
