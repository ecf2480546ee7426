/*
 * Two of the three conditions for a reconfiguration (EXCES paper, 4.3): the miss rate and the
 * interval. The third, that the target differs from the contents, is the policy's to check.
 */
#ifndef EXCES_POLICY_TRIGGER_H
#define EXCES_POLICY_TRIGGER_H

#include <stdbool.h>
#include <stdint.h>

#define TRIGGER_WINDOW_SECONDS 60

struct trigger {
    uint32_t miss_threshold;
    int64_t interval;
    int64_t earliest;                        /* instant at which the interval is over */
    int64_t second;                          /* the newest in the window */
    uint32_t misses[TRIGGER_WINDOW_SECONDS]; /* a ring, by second */
    uint64_t miss_total;
};

void trigger_init(struct trigger *trigger, uint32_t miss_threshold, int64_t interval);
void trigger_note_miss(struct trigger *trigger, int64_t now);

/*
 * Whether the last minute saw more than `miss_threshold` misses and `interval` has passed since
 * the last restart. Before the first restart only the misses matter.
 */
bool trigger_is_due(struct trigger *trigger, int64_t now);

/* Forgets all misses and starts the interval. */
void trigger_restart(struct trigger *trigger, int64_t now);

#endif
