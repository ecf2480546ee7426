#include "fuse/learner.h"

#include <errno.h>
#include <glib.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "base/thread.h"
#include "engine/fs.h"

#define PROGRAM "exces-hintd"

struct learner {
    char *mountpoint;
    char **environment;
    pthread_t thread;
    pthread_mutex_t lock;
    pid_t pid;     /* under the lock; 0 unless it is safe to signal */
    bool stopping; /* under the lock */
};

static char *find_program(void)
{
    g_autofree char *self = g_file_read_link("/proc/self/exe", NULL);
    g_autofree char *dir = g_path_get_dirname(self ? self : "/");
    g_autofree char *beside = g_build_filename(dir, PROGRAM, NULL);

    return g_strdup(access(beside, X_OK) == 0 ? beside : PROGRAM);
}

static int spawn(const struct learner *learner, pid_t *pid)
{
    g_autofree char *program = find_program();
    char *arguments[] = {program, log_uses_syslog() ? "--syslog" : "--", learner->mountpoint, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none;

    sigemptyset(&none);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    posix_spawn_file_actions_init(&actions);
    /* An inherited /dev/fuse or lock would outlive a daemon that is killed. */
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    int code = posix_spawnp(pid, program, &actions, &attributes, arguments, learner->environment);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return -code;
}

/* Returns whether the learner is being stopped. */
static bool publish_pid(struct learner *learner, pid_t pid)
{
    pthread_mutex_lock(&learner->lock);
    learner->pid = pid;
    bool stopping = learner->stopping;
    pthread_mutex_unlock(&learner->lock);
    return stopping;
}

/* In a thread of its own, because the way to the program may lead through the mount. */
static void *supervise(void *argument)
{
    struct learner *learner = argument;
    siginfo_t end = {0};
    pid_t pid;
    int rc = spawn(learner, &pid);

    if (rc < 0) {
        log_warning("cannot start " PROGRAM ": %s; install it, or mount without learn=yes",
                    strerror(-rc));
        return NULL;
    }
    if (publish_pid(learner, pid))
        kill(pid, SIGKILL);
    /* Unreaped, its id cannot pass to another process. */
    TEMP_FAILURE_RETRY(waitid(P_PID, (id_t)pid, &end, WEXITED | WNOWAIT));
    if (!publish_pid(learner, 0) && end.si_status != 0)
        log_warning(PROGRAM " ended with %s %d; to go on learning, run " PROGRAM " %s",
                    end.si_code == CLD_EXITED ? "status" : "signal", end.si_status,
                    learner->mountpoint);
    waitpid(pid, NULL, 0);
    return NULL;
}

struct learner *learner_start(const struct control_server *control, const char *mountpoint)
{
    struct learner *learner = g_new0(struct learner, 1);
    g_autofree char *address = control_describe(control, FS_ROOT_ID);

    learner->mountpoint = g_strdup(mountpoint);
    learner->environment = g_environ_setenv(g_get_environ(), "EXCES_HINTD_ADDRESS", address, TRUE);
    pthread_mutex_init(&learner->lock, NULL);
    thread_start(&learner->thread, "learner", supervise, learner);
    return learner;
}

void learner_stop(struct learner *learner)
{
    if (!learner)
        return;
    pthread_mutex_lock(&learner->lock);
    learner->stopping = true;
    if (learner->pid)
        kill(learner->pid, SIGKILL);
    pthread_mutex_unlock(&learner->lock);
    pthread_join(learner->thread, NULL);
    pthread_mutex_destroy(&learner->lock);
    g_strfreev(learner->environment);
    g_free(learner->mountpoint);
    g_free(learner);
}
