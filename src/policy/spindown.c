/*
 * The timeout is chosen as in Krishnan, Long and Vitter, "Adaptive Disk Spindown via Optimal
 * Rent-to-Buy in Probabilistic Environments": of a fixed set of candidates, take the one that would
 * have cost least so far. Here old costs fade, so that the choice follows a change of habits.
 *
 * Two rules keep the budget: a sliding window makes it exact, and a token bucket spreads it.
 */
#include "policy/spindown.h"

#include <glib.h>

#include "base/clock.h"

#define DAY (86400 * SECOND)

#define LONGEST_HEAD_START (120 * SECOND)

#define CANDIDATES        32
#define LONGEST_IN_PRICES 4
#define FADE              0.9 /* per idle period: half is forgotten after about seven */
#define BURSTS_A_DAY      6   /* a sixth of the budget may be spent at once */

struct spindown {
    int64_t timeout;

    bool adapts;
    int64_t least;
    int64_t price;            /* of one stop, as a time of idle spinning */
    double costs[CANDIDATES]; /* in the same unit */

    uint32_t budget;
    GArray *spin_ups;    /* int64_t, ascending; a day's worth before the last */
    int64_t bucket_full; /* when every token will be back */
};

static int64_t later_by(int64_t instant, int64_t duration)
{
    return duration == NEVER || instant > NEVER - duration ? NEVER : instant + duration;
}

static int64_t candidate(const struct spindown *spindown, int index)
{
    int64_t span = LONGEST_IN_PRICES * spindown->price - spindown->least;

    return spindown->least + span / (CANDIDATES - 1) * index;
}

static int64_t token_interval(const struct spindown *spindown)
{
    return DAY / spindown->budget;
}

static int64_t bucket_depth(const struct spindown *spindown)
{
    return MAX(spindown->budget / BURSTS_A_DAY, 1) * token_interval(spindown);
}

static int64_t spin_up_at(const struct spindown *spindown, unsigned index)
{
    return g_array_index(spindown->spin_ups, int64_t, index);
}

int64_t spindown_shortest_rest(const struct spindown_config *config)
{
    int64_t break_even = profile_break_even(&config->profile);

    return config->timeout == SPINDOWN_AUTO ? MAX(break_even, config->profile.least_timeout)
                                            : break_even;
}

struct spindown *spindown_create(const struct spindown_config *config, int64_t now)
{
    struct spindown *spindown = g_new0(struct spindown, 1);

    spindown->timeout = config->timeout;
    spindown->budget = config->max_spinups;
    spindown->spin_ups = g_array_new(FALSE, FALSE, sizeof(int64_t));
    spindown->bucket_full = now;
    if (config->timeout != SPINDOWN_AUTO)
        return spindown;

    int64_t break_even = profile_break_even(&config->profile);
    spindown->least = MAX(config->profile.least_timeout, SECOND);
    /* A least timeout above break-even says what a stop costs in wear. */
    spindown->price = MAX(break_even, spindown->least);
    /* Knowing nothing, waiting as long as a stop costs is never worse than twice the best. */
    spindown->timeout = spindown->price;
    /* The longest candidate must not overflow. */
    spindown->adapts = spindown->price < NEVER / LONGEST_IN_PRICES;
    if (!spindown->budget)
        spindown->budget = config->profile.spin_ups_a_day;
    return spindown;
}

void spindown_destroy(struct spindown *spindown)
{
    if (!spindown)
        return;
    g_array_unref(spindown->spin_ups);
    g_free(spindown);
}

void spindown_note_idle(struct spindown *spindown, int64_t idle)
{
    int best = 0;

    /* The gaps within a burst tell no candidate from another, and would wash out those that do. */
    if (!spindown->adapts || idle <= spindown->least)
        return;
    for (int i = 0; i < CANDIDATES; i++) {
        int64_t timeout = candidate(spindown, i);
        double cost = idle <= timeout ? (double)idle : (double)timeout + (double)spindown->price;

        spindown->costs[i] = spindown->costs[i] * FADE + cost;
        if (spindown->costs[i] < spindown->costs[best])
            best = i;
    }
    spindown->timeout = candidate(spindown, best);
}

void spindown_note_spin_up(struct spindown *spindown, int64_t now)
{
    unsigned expired = 0;

    while (expired < spindown->spin_ups->len && now - spin_up_at(spindown, expired) > DAY)
        expired++;
    g_array_remove_range(spindown->spin_ups, 0, expired);
    g_array_append_val(spindown->spin_ups, now);
    if (!spindown->budget)
        return;
    /* Stops that others made can empty the bucket, but leave no debt beyond the window's. */
    int64_t full = later_by(MAX(spindown->bucket_full, now), token_interval(spindown));
    spindown->bucket_full = MIN(full, later_by(now, bucket_depth(spindown)));
}

int64_t spindown_deadline(const struct spindown *spindown, int64_t last_demand)
{
    int64_t deadline = later_by(last_demand, spindown->timeout);
    unsigned count = spindown->spin_ups->len;

    if (!spindown->budget)
        return deadline;
    int64_t next_token = spindown->bucket_full - bucket_depth(spindown) + token_interval(spindown);
    deadline = MAX(deadline, next_token);
    if (count < spindown->budget)
        return deadline;
    int64_t window_opens = later_by(spin_up_at(spindown, count - spindown->budget), DAY + 1);
    return MAX(deadline, window_opens);
}

int64_t spindown_head_start(const struct spindown *spindown, int64_t deadline)
{
    return deadline == NEVER ? NEVER : deadline - MIN(spindown->timeout / 2, LONGEST_HEAD_START);
}

int64_t spindown_timeout(const struct spindown *spindown)
{
    return spindown->timeout;
}

uint32_t spindown_budget(const struct spindown *spindown)
{
    return spindown->budget;
}

uint32_t spindown_recent_spin_ups(const struct spindown *spindown, int64_t now)
{
    uint32_t count = 0;

    for (unsigned i = 0; i < spindown->spin_ups->len; i++)
        count += now - spin_up_at(spindown, i) <= DAY;
    return count;
}
