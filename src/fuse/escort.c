#include "fuse/escort.h"

#include <fcntl.h>
#include <linux/ioprio.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/io.h"
#include "base/thread.h"

#define STAT_CPU_FIELD 39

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

int escort_find_cpu(pid_t caller)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/task/%d/stat", caller, caller);
    g_autofree char *text = NULL;

    if (io_read_file(AT_FDCWD, path, &text) < 0)
        return -1;
    /* The second field is its name, which may hold anything. */
    const char *field = strrchr(text, ')');
    for (int number = 2; field && number < STAT_CPU_FIELD; number++)
        field = strchr(field + 1, ' ');
    return field ? (int)g_ascii_strtoll(field, NULL, 10) : -1;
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

bool escort_move(struct escort *escort, pid_t thread, int cpu)
{
    cpu_set_t only;

    if (cpu < 0 || cpu >= CPU_SETSIZE || !CPU_ISSET((size_t)cpu, &escort->cpus)) {
        escort_end(escort);
        return false;
    }
    if (escort->thread == thread && escort->cpu == cpu)
        return true;
    if (escort->thread != thread) {
        escort_end(escort);
        keep_io_priority(thread);
        set_policy(thread, SCHED_IDLE);
    }
    escort->thread = thread;
    escort->cpu = cpu;
    CPU_ZERO(&only);
    CPU_SET((size_t)cpu, &only);
    sched_setaffinity(thread, sizeof only, &only);
    return true;
}

void escort_end(struct escort *escort)
{
    if (escort->thread == 0)
        return;
    set_policy(escort->thread, SCHED_OTHER);
    sched_setaffinity(escort->thread, sizeof escort->cpus, &escort->cpus);
    escort->thread = 0;
}
