/* Watches one disk's streams and hints, to start it just in time and to stop it early. Pure. */
#ifndef EXCES_POLICY_LOOKOUT_H
#define EXCES_POLICY_LOOKOUT_H

#include "base/clock.h"
#include "policy/prefetch.h"
#include "policy/spindown.h"

#define LOOK_INTERVAL SECOND

/* Zeros are one that has seen nothing. */
struct lookout {
    bool is_needed;     /* the burst was asked for because something is about to run out */
    int64_t advised_at; /* when an early stop was last advised; 0 if it is not */
    int64_t futile_until;
};

struct lookout_disk {
    const struct profile *profile;
    bool asleep;
    int64_t last_demand;
};

/* Returns `now` if a burst must begin; otherwise when to look again, which may be NEVER. */
int64_t lookout_look(struct lookout *lookout, struct prefetcher *prefetcher,
                     const struct prefetch_view *view, struct lookout_disk disk, int64_t now);

/* A burst's prefetching has ended. `in_vain` if it fetched nothing, and no more is asked for. */
void lookout_note_burst(struct lookout *lookout, bool in_vain, int64_t now);

/* When to stop the disk, or NEVER. */
int64_t lookout_deadline(const struct lookout *lookout, const struct spindown *spindown,
                         int64_t last_demand);

#endif
