#include "fuse/escort.h"

#include <fcntl.h>
#include <linux/ioprio.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/io.h"
#include "base/thread.h"

#define STAT_CPU_FIELD         39
#define LOADAVG_RUNNABLE_FIELD 4

/* The caller, its escort and the thread that looks. */
#define OWN_RUNNABLE 3

static bool set_policy(pid_t thread, int policy)
{
    return sched_setscheduler(thread, policy, &(struct sched_param){0}) == 0;
}

/* Spelled out, since that of a SCHED_IDLE thread would otherwise be idle too. */
static void keep_io_priority(pid_t thread)
{
    long priority = syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, thread);
    int level = (getpriority(PRIO_PROCESS, (id_t)thread) + 20) / 5;

    if (IOPRIO_PRIO_CLASS(priority) == IOPRIO_CLASS_NONE)
        syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, thread,
                IOPRIO_CLASS_BE << IOPRIO_CLASS_SHIFT | level);
}

/* The number that follows `spaces` more spaces, or -1. */
static int number_after(const char *text, int spaces)
{
    for (; text && spaces > 0; spaces--)
        text = strchr(text + 1, ' ');
    return text ? (int)g_ascii_strtoll(text, NULL, 10) : -1;
}

struct whereabouts escort_look(const struct escort *escort, pid_t caller)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/task/%d/stat", caller, caller);
    g_autofree char *status = NULL;
    g_autofree char *load = NULL;

    if (!escort->is_possible || caller == 0 || io_read_file(AT_FDCWD, path, &status) < 0 ||
        io_read_file(AT_FDCWD, "/proc/loadavg", &load) < 0)
        return (struct whereabouts){.cpu = -1};
    int others = number_after(load, LOADAVG_RUNNABLE_FIELD - 1) - OWN_RUNNABLE;
    /* The second field is its name, which may hold anything. */
    return (struct whereabouts){.cpu = number_after(strrchr(status, ')'), STAT_CPU_FIELD - 2),
                                .is_crowded = others >= CPU_COUNT(&escort->cpus) - 1};
}

/* In a thread of its own, which may be left idle for good. */
static void *try_policies(void *argument)
{
    struct escort *escort = argument;

    escort->is_possible = set_policy(0, SCHED_IDLE) && set_policy(0, SCHED_OTHER);
    return NULL;
}

void escort_init(struct escort *escort)
{
    pthread_t trial;

    *escort = (struct escort){0};
    if (sched_getscheduler(0) != SCHED_OTHER ||
        sched_getaffinity(0, sizeof escort->cpus, &escort->cpus) < 0 ||
        CPU_COUNT(&escort->cpus) < 2)
        return;
    thread_start(&trial, "trial", try_policies, escort);
    pthread_join(trial, NULL);
}

static void set_idle(struct escort *escort, bool is_idle)
{
    if (is_idle == escort->is_idle)
        return;
    if (is_idle)
        keep_io_priority(escort->thread);
    set_policy(escort->thread, is_idle ? SCHED_IDLE : SCHED_OTHER);
    escort->is_idle = is_idle;
}

bool escort_move(struct escort *escort, pid_t thread, struct whereabouts where)
{
    cpu_set_t only;

    if (where.cpu < 0 || where.cpu >= CPU_SETSIZE || !CPU_ISSET((size_t)where.cpu, &escort->cpus)) {
        escort_end(escort);
        return false;
    }
    if (escort->thread != thread) {
        escort_end(escort);
        escort->thread = thread;
        escort->cpu = -1;
    }
    if (escort->cpu != where.cpu) {
        escort->cpu = where.cpu;
        CPU_ZERO(&only);
        CPU_SET((size_t)where.cpu, &only);
        sched_setaffinity(thread, sizeof only, &only);
    }
    /* One look can catch a passing crowd, or a passing calm. */
    if (where.is_crowded == escort->was_crowded)
        set_idle(escort, !where.is_crowded);
    escort->was_crowded = where.is_crowded;
    return true;
}

void escort_end(struct escort *escort)
{
    if (escort->thread == 0)
        return;
    set_idle(escort, false);
    sched_setaffinity(escort->thread, sizeof escort->cpus, &escort->cpus);
    escort->thread = 0;
}
