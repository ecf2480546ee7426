#include "fuse/escort.h"

#include <fcntl.h>
#include <glib.h>
#include <linux/ioprio.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/io.h"
#include "base/thread.h"

/* Requests flow while one caller sends this many within each TICK, which bounds any starvation. */
#define FLOW_REQUESTS 8
#define TICK          (2 * MILLISECOND)

/* An escort that ends sooner than this was not worth it, and doubles the rest before the next. */
#define WORTHWHILE_TICKS 4
#define REST_MAX         SECOND

#define STAT_CPU_FIELD 39

struct escort {
    bool is_possible;
    cpu_set_t cpus; /* the daemon's */
    pthread_t thread;

    /* Written by the reader. */
    _Atomic pid_t caller;
    atomic_uint streak; /* of its requests in a row */
    int64_t lap_start;

    pthread_mutex_t lock; /* guards changes to the rest */
    pthread_cond_t wake;
    _Atomic pid_t reader; /* the thread that escorts, or 0 */
    _Atomic int64_t rests_until;
    int cpu; /* that it is pinned to, or -1 */
    bool stopping;
};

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

/* The CPU that a thread last ran on, or -1. */
static int find_cpu(pid_t thread)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/task/%d/stat", thread, thread);
    g_autofree char *text = NULL;

    if (io_read_file(AT_FDCWD, path, &text) < 0)
        return -1;
    /* The second field is its name, which may hold anything. */
    const char *field = strrchr(text, ')');
    for (int number = 2; field && number < STAT_CPU_FIELD; number++)
        field = strchr(field + 1, ' ');
    return field ? (int)g_ascii_strtoll(field, NULL, 10) : -1;
}

static bool move_to(struct escort *escort, int cpu)
{
    cpu_set_t only;

    if (cpu < 0 || cpu >= CPU_SETSIZE || !CPU_ISSET((size_t)cpu, &escort->cpus))
        return false;
    if (cpu == escort->cpu)
        return true;
    if (escort->cpu < 0) {
        keep_io_priority(escort->reader);
        set_policy(escort->reader, SCHED_IDLE);
    }
    escort->cpu = cpu;
    CPU_ZERO(&only);
    CPU_SET((size_t)cpu, &only);
    return sched_setaffinity(escort->reader, sizeof only, &only) == 0;
}

static void restore(struct escort *escort)
{
    if (escort->cpu >= 0) {
        set_policy(escort->reader, SCHED_OTHER);
        sched_setaffinity(escort->reader, sizeof escort->cpus, &escort->cpus);
    }
    escort->cpu = -1;
    escort->reader = 0;
}

/* Returns the ticks for which the requests flowed. */
static unsigned follow(struct escort *escort)
{
    const pid_t reader = escort->reader;
    const pid_t caller = escort->caller;
    unsigned ticks = 0;

    for (bool flows = true; flows; ticks++) {
        unsigned streak = escort->streak;

        pthread_mutex_unlock(&escort->lock);
        int cpu = find_cpu(caller);
        pthread_mutex_lock(&escort->lock);
        if (escort->reader != reader || escort->stopping || !move_to(escort, cpu))
            break;
        clock_wait_until(&escort->wake, &escort->lock, clock_now() + TICK);
        flows = escort->caller == caller && escort->streak >= streak + FLOW_REQUESTS;
    }
    if (escort->reader == reader)
        restore(escort);
    return ticks;
}

static void *watch(void *argument)
{
    struct escort *escort = argument;
    int64_t rest = 0;

    pthread_mutex_lock(&escort->lock);
    while (!escort->stopping) {
        if (escort->reader == 0) {
            clock_wait_until(&escort->wake, &escort->lock, NEVER);
            continue;
        }
        rest = follow(escort) < WORTHWHILE_TICKS ? CLAMP(2 * rest, TICK, REST_MAX) : 0;
        escort->rests_until = clock_now() + rest;
    }
    restore(escort);
    pthread_mutex_unlock(&escort->lock);
    return NULL;
}

/* In a thread of its own, which may be left idle for good. */
static void *try_policies(void *argument)
{
    struct escort *escort = argument;

    escort->is_possible = set_policy(0, SCHED_IDLE) && set_policy(0, SCHED_OTHER);
    return NULL;
}

struct escort *escort_start(void)
{
    struct escort *escort = g_new0(struct escort, 1);

    escort->cpu = -1;
    pthread_mutex_init(&escort->lock, NULL);
    clock_cond_init(&escort->wake);
    if (sched_getscheduler(0) == SCHED_OTHER &&
        sched_getaffinity(0, sizeof escort->cpus, &escort->cpus) == 0 &&
        CPU_COUNT(&escort->cpus) > 1) {
        thread_start(&escort->thread, "escort", try_policies, escort);
        pthread_join(escort->thread, NULL);
    }
    if (escort->is_possible)
        thread_start(&escort->thread, "escort", watch, escort);
    return escort;
}

void escort_stop(struct escort *escort)
{
    pthread_mutex_lock(&escort->lock);
    escort->stopping = true;
    pthread_cond_signal(&escort->wake);
    pthread_mutex_unlock(&escort->lock);
    if (escort->is_possible)
        pthread_join(escort->thread, NULL);
    pthread_cond_destroy(&escort->wake);
    pthread_mutex_destroy(&escort->lock);
    g_free(escort);
}

/* Starts an escort if the last FLOW_REQUESTS came quickly enough. */
static void end_lap(struct escort *escort)
{
    int64_t now = clock_now();

    if (escort->streak > 0 && now - escort->lap_start < TICK / 2 && now >= escort->rests_until) {
        pthread_mutex_lock(&escort->lock);
        escort->reader = gettid();
        pthread_cond_signal(&escort->wake);
        pthread_mutex_unlock(&escort->lock);
    }
    escort->lap_start = now;
}

bool escort_note_request(struct escort *escort, pid_t caller)
{
    escort->streak = caller != 0 && caller == escort->caller ? escort->streak + 1 : 0;
    escort->caller = caller;
    if (escort->is_possible && escort->reader == 0 && escort->streak % FLOW_REQUESTS == 0)
        end_lap(escort);
    return escort->reader != 0;
}

void escort_end(struct escort *escort)
{
    pthread_mutex_lock(&escort->lock);
    restore(escort);
    pthread_mutex_unlock(&escort->lock);
}
