/*
 * Keeps the serving thread on the CPU of a program that sends one short request after another. The
 * two take turns anyway, and handing over on one CPU costs a fraction of waking another twice.
 *
 * The scheduler would move the program to an idle CPU at each reply, unless it takes the present
 * one for idle. So the escorting thread is both pinned and SCHED_IDLE. Since any other work would
 * then starve it, a watching thread restores it as soon as the requests stop flowing.
 */
#ifndef EXCES_FUSE_ESCORT_H
#define EXCES_FUSE_ESCORT_H

#include <stdbool.h>
#include <sys/types.h>

struct escort;

/* It does nothing with one CPU, or without the right to leave SCHED_IDLE again (CAP_SYS_NICE). */
struct escort *escort_start(void);
void escort_stop(struct escort *escort);

/*
 * The reader tells of each request that a thread waits for, with that thread's id, or 0 for one
 * that is better served on another CPU. Returns whether the reader is escorting.
 */
bool escort_note_request(struct escort *escort, pid_t caller);

/* Called when a thread becomes the reader, and when it has ceased to be. */
void escort_end(struct escort *escort);

#endif
