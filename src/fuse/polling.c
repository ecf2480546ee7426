#include "fuse/polling.h"

#include <glib.h>
#include <sched.h>

#include "base/clock.h"

/* About what it costs to sleep and be woken on another CPU. */
#define POLL_TIME (MILLISECOND / 20)

/* A success takes one off the doubt. Each failure beyond those forgiven doubles the rest. */
#define DOUBT_PER_FAILURE 2
#define DOUBT_FORGIVEN    (4 * DOUBT_PER_FAILURE)
#define DOUBT_MAX         (DOUBT_FORGIVEN + 7 * DOUBT_PER_FAILURE)

void polling_init(struct polling *polling)
{
    cpu_set_t cpus;

    *polling = (struct polling){.is_useless = sched_getaffinity(0, sizeof cpus, &cpus) == 0 &&
                                              CPU_COUNT(&cpus) < 2};
}

void polling_begin(struct polling *polling)
{
    polling->is_on = !polling->is_useless && polling->rests == 0;
    polling->polls = 0;
    if (polling->is_on)
        polling->until = clock_now() + POLL_TIME;
    else if (polling->rests > 0)
        polling->rests--;
}

bool polling_goes_on(struct polling *polling)
{
    if (polling->is_on && polling->polls++ > 0 && clock_now() >= polling->until) {
        polling->is_on = false;
        polling->doubt = MIN(polling->doubt + DOUBT_PER_FAILURE, DOUBT_MAX);
        if (polling->doubt > DOUBT_FORGIVEN)
            polling->rests = 1U << (polling->doubt - DOUBT_FORGIVEN) / DOUBT_PER_FAILURE;
    }
    return polling->is_on;
}

void polling_end(struct polling *polling)
{
    /* One that was there at once, or came while this thread was preempted, owes polling nothing. */
    if (polling->is_on && polling->polls > 1 && polling->doubt > 0 && clock_now() < polling->until)
        polling->doubt--;
    polling->is_on = false;
}
