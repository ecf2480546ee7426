#include "fuse/flow.h"

#include <glib.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fuse/escort.h"

/* Requests flow while this many come within each TICK. */
#define FLOW_REQUESTS 8
#define TICK          (2 * MILLISECOND)

/* A flow that stops sooner than this may have been starved, and doubles the rest before the next.
 */
#define WORTHWHILE_TICKS 4
#define REST_MAX         (64 * TICK)

struct flow {
    void (*on_end)(void *context);
    void *context;
    pthread_t watcher;

    /* Written by the reader. */
    _Atomic pid_t caller;
    atomic_uint requests;
    atomic_uint misfits; /* of those, the long ones and those from another caller than the last */
    int64_t lap_start;

    pthread_mutex_t lock; /* guards changes to the rest */
    pthread_cond_t wake;
    _Atomic pid_t reader; /* 0 between flows */
    atomic_bool is_escorted;
    _Atomic int64_t rests_until;
    struct escort escort;
    bool stopping;
};

static void end(struct flow *flow)
{
    escort_end(&flow->escort);
    flow->is_escorted = false;
    flow->reader = 0;
    flow->on_end(flow->context);
}

static void steer_escort(struct flow *flow, pid_t reader, bool is_wanted)
{
    pthread_mutex_unlock(&flow->lock);
    struct whereabouts where = escort_look(&flow->escort, is_wanted ? flow->caller : 0);
    pthread_mutex_lock(&flow->lock);
    if (flow->reader == reader)
        flow->is_escorted = escort_move(&flow->escort, reader, where);
}

/* Returns false if it stopped so soon that the reader may have been starved. */
static bool follow(struct flow *flow)
{
    const pid_t reader = flow->reader;

    /* The first tick only shows what kind of requests they are. */
    for (unsigned ticks = 0;; ticks++) {
        unsigned requests = flow->requests;
        unsigned misfits = flow->misfits;

        clock_wait_until(&flow->wake, &flow->lock, clock_now() + TICK);
        if (flow->reader != reader || flow->stopping)
            return true;
        requests = flow->requests - requests;
        if (requests < FLOW_REQUESTS) {
            end(flow);
            return ticks >= WORTHWHILE_TICKS;
        }
        steer_escort(flow, reader, flow->misfits - misfits < requests / 4);
    }
}

static void *watch(void *argument)
{
    struct flow *flow = argument;
    int64_t rest = 0;

    pthread_mutex_lock(&flow->lock);
    while (!flow->stopping) {
        if (flow->reader == 0) {
            clock_wait_until(&flow->wake, &flow->lock, NEVER);
            continue;
        }
        rest = follow(flow) ? 0 : CLAMP(2 * rest, TICK, REST_MAX);
        flow->rests_until = clock_now() + rest;
    }
    pthread_mutex_unlock(&flow->lock);
    return NULL;
}

struct flow *flow_start(void (*on_end)(void *context), void *context)
{
    struct flow *flow = g_new0(struct flow, 1);

    flow->on_end = on_end;
    flow->context = context;
    escort_init(&flow->escort);
    pthread_mutex_init(&flow->lock, NULL);
    clock_cond_init(&flow->wake);
    thread_start(&flow->watcher, "flow", watch, flow);
    return flow;
}

void flow_stop(struct flow *flow)
{
    pthread_mutex_lock(&flow->lock);
    flow->stopping = true;
    pthread_cond_signal(&flow->wake);
    pthread_mutex_unlock(&flow->lock);
    pthread_join(flow->watcher, NULL);
    pthread_cond_destroy(&flow->wake);
    pthread_mutex_destroy(&flow->lock);
    g_free(flow);
}

/* Begins a flow if the last FLOW_REQUESTS came quickly enough. */
static void end_lap(struct flow *flow)
{
    int64_t now = clock_now();

    if (now - flow->lap_start < TICK * 3 / 4 && now >= flow->rests_until) {
        pthread_mutex_lock(&flow->lock);
        flow->reader = gettid();
        pthread_cond_signal(&flow->wake);
        pthread_mutex_unlock(&flow->lock);
    }
    flow->lap_start = now;
}

bool flow_note_request(struct flow *flow, pid_t caller, bool is_long)
{
    bool is_other = caller != flow->caller;

    flow->caller = caller;
    flow->misfits += is_long || is_other;
    if (++flow->requests % FLOW_REQUESTS == 0 && flow->reader == 0)
        end_lap(flow);
    return is_long && is_other;
}

bool flow_is_watched(const struct flow *flow)
{
    return flow->reader != 0;
}

bool flow_is_escorted(const struct flow *flow)
{
    return flow->is_escorted;
}

void flow_note_new_reader(struct flow *flow)
{
    pthread_mutex_lock(&flow->lock);
    end(flow);
    pthread_mutex_unlock(&flow->lock);
}
