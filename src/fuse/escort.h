/*
 * Keeps a serving thread on its caller's CPU. The two take turns anyway, and handing over on one
 * CPU costs a fraction of waking another twice.
 *
 * The scheduler would move the caller to an idle CPU at each reply, unless it takes the present one
 * for idle. So the thread is both pinned and SCHED_IDLE. Any other work can then starve it: someone
 * must watch it, and end the escort. The user serialises all calls.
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
};

void escort_init(struct escort *escort);

/* The CPU that a thread last ran on, or -1. May wait, and needs no serialising. */
int escort_find_cpu(pid_t caller);

/* Begins or goes on with an escort. Ends it, and returns false, if `cpu` is not the daemon's. */
bool escort_move(struct escort *escort, pid_t thread, int cpu);
void escort_end(struct escort *escort);

#endif
