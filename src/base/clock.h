/* Time. Durations and instants of the steady clock are int64_t nanoseconds. */
#ifndef EXCES_BASE_CLOCK_H
#define EXCES_BASE_CLOCK_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#define MILLISECOND INT64_C(1000000)
#define SECOND      INT64_C(1000000000)
#define NEVER       INT64_MAX

/* The steady clock: unaffected by changes to the date, and running on through a suspend. */
int64_t clock_now(void);

/* A steady clock that stands still during a suspend. */
int64_t clock_uptime(void);

/* How long the machine has been suspended since it booted. */
int64_t clock_time_suspended(void);

/* The date, for file times. */
struct timespec clock_wall(void);

bool clock_same_time(struct timespec a, struct timespec b);

/* Initialises a condition variable for clock_wait_until. */
void clock_cond_init(pthread_cond_t *cond);

/* Waits for a signal or the steady-clock instant `deadline`, which may be NEVER. A suspend prolongs
 * it. */
void clock_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline);

#endif
