/* When to stop a disk. Pure, like policy.h: the caller serialises calls, and `now` never goes back.
 */
#ifndef EXCES_POLICY_SPINDOWN_H
#define EXCES_POLICY_SPINDOWN_H

#include <stdint.h>

#include "policy/profile.h"

#define SPINDOWN_AUTO 0

struct spindown;

struct spindown_config {
    int64_t timeout;      /* nanoseconds, SPINDOWN_AUTO or NEVER */
    uint32_t max_spinups; /* in any 24 hours; 0 leaves it to the profile and the timeout */
    struct profile profile;
};

/* The shortest rest that is worth a stop: break-even, or what wear asks of spindown=auto. */
int64_t spindown_shortest_rest(const struct spindown_config *config);

struct spindown *spindown_create(const struct spindown_config *config, int64_t now);
void spindown_destroy(struct spindown *spindown);

/* The disk was needed again after `idle` nanoseconds, whether or not it had been stopped. */
void spindown_note_idle(struct spindown *spindown, int64_t idle);

void spindown_note_spin_up(struct spindown *spindown, int64_t now);

/*
 * The earliest time to stop a disk that was last needed at `last_demand`, or NEVER. Stopping no
 * earlier keeps the spin-ups within the budget, whenever the next access comes.
 */
int64_t spindown_deadline(const struct spindown *spindown, int64_t last_demand);

/* When to begin the work that ends a burst, so that it overlaps the wait for `deadline`. */
int64_t spindown_head_start(const struct spindown *spindown, int64_t deadline);

/* For status: the idle timeout in force, the budget (0: none), and the last 24 hours' spin-ups. */
int64_t spindown_timeout(const struct spindown *spindown);
uint32_t spindown_budget(const struct spindown *spindown);
uint32_t spindown_recent_spin_ups(const struct spindown *spindown, int64_t now);

#endif
