/*
 * Keeps a serving thread on its caller's CPU. The two take turns anyway, and handing over on one
 * CPU costs a fraction of waking another twice.
 *
 * The scheduler would move the caller to an idle CPU at each reply, unless it takes the present one
 * for idle. So while a CPU is spare, the thread is not only pinned but SCHED_IDLE. Any other work
 * can then starve it: someone must watch it, and end the escort. The user serialises all calls.
 */
#ifndef EXCES_FUSE_ESCORT_H
#define EXCES_FUSE_ESCORT_H

#include <sched.h>
#include <stdbool.h>

struct escort {
    bool is_possible; /* not with one CPU, nor without the right to leave SCHED_IDLE again */
    cpu_set_t cpus;   /* the daemon's */
    pid_t thread;     /* that is pinned, or 0 */
    int cpu;
    bool is_idle;
    bool was_crowded;
};

struct whereabouts {
    int cpu; /* that the caller last ran on, or -1 */
    bool is_crowded;
};

void escort_init(struct escort *escort);

/* `caller` is a thread's id, or 0 for none. May wait, and needs no serialising. */
struct whereabouts escort_look(const struct escort *escort, pid_t caller);

/* Begins or goes on with an escort. Ends it, and returns false, if the CPU is not the daemon's. */
bool escort_move(struct escort *escort, pid_t thread, struct whereabouts where);
void escort_end(struct escort *escort);

#endif
