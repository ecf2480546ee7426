#include "policy/lookout.h"

/* A spin-up begins this long before its own duration would require. */
#define LEAD_MARGIN (3 * SECOND)

/* After a burst that could fetch nothing, a need is left to its reader's miss for this long. */
#define FUTILE_PAUSE (60 * SECOND)

int64_t lookout_look(struct lookout *lookout, struct prefetcher *prefetcher,
                     const struct prefetch_view *view, struct lookout_disk disk, int64_t now)
{
    struct prefetch_summary summary = prefetcher_summary(prefetcher);

    lookout->advised_at = 0;
    if (summary.streams == 0 && summary.hints == 0)
        return NEVER;

    int64_t need = prefetcher_next_need(prefetcher, view, now);
    int64_t start = need == NEVER ? NEVER : need - disk.profile->spin_up_time - LEAD_MARGIN;
    start = MAX(start, lookout->futile_until);
    if (start <= now) {
        lookout->is_needed = true;
        return now;
    }
    /* The margin is spent spinning, and so is no part of the rest. */
    if (!disk.asleep && now - disk.last_demand >= LOOK_INTERVAL &&
        need - now >= view->break_even + LEAD_MARGIN &&
        prefetcher_advises_stop(prefetcher, view, now))
        lookout->advised_at = now;
    return disk.asleep ? start : now + LOOK_INTERVAL;
}

void lookout_note_burst(struct lookout *lookout, bool in_vain, int64_t now)
{
    if (lookout->is_needed && in_vain)
        lookout->futile_until = now + FUTILE_PAUSE;
    lookout->is_needed = false;
}

int64_t lookout_deadline(const struct lookout *lookout, const struct spindown *spindown,
                         int64_t last_demand)
{
    int64_t timeout = spindown_timeout(spindown);

    /* A rest that is foreseen need not be waited for; the budget of spin-ups holds all the same. */
    if (lookout->advised_at > last_demand && timeout != NEVER)
        last_demand -= timeout;
    return spindown_deadline(spindown, last_demand);
}
