#include "policy/trigger.h"

#include <glib.h>

#include "base/clock.h"

static void slide_window(struct trigger *trigger, int64_t now)
{
    int64_t second = now / SECOND;

    trigger->second = MAX(trigger->second, second - TRIGGER_WINDOW_SECONDS);
    while (trigger->second < second) {
        uint32_t *expired = &trigger->misses[++trigger->second % TRIGGER_WINDOW_SECONDS];

        trigger->miss_total -= *expired;
        *expired = 0;
    }
}

void trigger_init(struct trigger *trigger, uint32_t miss_threshold, int64_t interval)
{
    *trigger = (struct trigger){.miss_threshold = miss_threshold, .interval = interval};
}

void trigger_note_miss(struct trigger *trigger, int64_t now)
{
    slide_window(trigger, now);
    trigger->misses[trigger->second % TRIGGER_WINDOW_SECONDS]++;
    trigger->miss_total++;
}

bool trigger_is_due(struct trigger *trigger, int64_t now)
{
    slide_window(trigger, now);
    return trigger->miss_total > trigger->miss_threshold && now >= trigger->earliest;
}

void trigger_restart(struct trigger *trigger, int64_t now)
{
    trigger_init(trigger, trigger->miss_threshold, trigger->interval);
    trigger->earliest = now + MIN(trigger->interval, NEVER - now);
}
