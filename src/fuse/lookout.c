#include "fuse/lookout.h"

#include <glib.h>
#include <sched.h>

#include "base/clock.h"

/* About what it costs to sleep and be woken on another CPU. */
#define POLL_TIME (MILLISECOND / 20)

/* A success takes one off the doubt. Each failure beyond those forgiven doubles the rest. */
#define DOUBT_PER_FAILURE 2
#define DOUBT_FORGIVEN    (4 * DOUBT_PER_FAILURE)
#define DOUBT_MAX         (DOUBT_FORGIVEN + 7 * DOUBT_PER_FAILURE)

void lookout_init(struct lookout *lookout)
{
    cpu_set_t cpus;

    *lookout = (struct lookout){.is_useless = sched_getaffinity(0, sizeof cpus, &cpus) == 0 &&
                                              CPU_COUNT(&cpus) < 2};
}

void lookout_begin(struct lookout *lookout)
{
    lookout->is_polling = !lookout->is_useless && lookout->rests == 0;
    lookout->polls = 0;
    if (lookout->is_polling)
        lookout->until = clock_now() + POLL_TIME;
    else if (lookout->rests > 0)
        lookout->rests--;
}

bool lookout_goes_on(struct lookout *lookout)
{
    if (lookout->is_polling && lookout->polls++ > 0 && clock_now() >= lookout->until) {
        lookout->is_polling = false;
        lookout->doubt = MIN(lookout->doubt + DOUBT_PER_FAILURE, DOUBT_MAX);
        if (lookout->doubt > DOUBT_FORGIVEN)
            lookout->rests = 1U << (lookout->doubt - DOUBT_FORGIVEN) / DOUBT_PER_FAILURE;
    }
    return lookout->is_polling;
}

void lookout_end(struct lookout *lookout)
{
    /* One that was there at once, or came while this thread was preempted, owes polling nothing. */
    if (lookout->is_polling && lookout->polls > 1 && lookout->doubt > 0 &&
        clock_now() < lookout->until)
        lookout->doubt--;
    lookout->is_polling = false;
}
