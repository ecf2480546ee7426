/* Shared by the files that implement prefetch.h. */
#ifndef EXCES_POLICY_PREFETCH_STATE_H
#define EXCES_POLICY_PREFETCH_STATE_H

#include "policy/prefetch_awaited.h"
#include "policy/prefetch_depth.h"
#include "policy/prefetch_hints.h"
#include "policy/prefetch_outlook.h"
#include "policy/prefetch_streams.h"

struct prefetch_disk {
    struct outlook outlook;
    bool wants_plan;
    bool is_stopped;
    bool epoch_is_over;  /* it has stopped since the last plan */
    int64_t stream_need; /* when its streams will run dry, as last worked out, or NEVER */
    bool serves_hints;   /* a hinted file has come up or been read since it last stopped */

    bool asked_for_any;        /* since it last stopped */
    uint64_t fetches_at_stop;  /* the prefetcher's count */
    unsigned fruitless_bursts; /* in a row: extents were asked for, and none came */

    struct last_plan {
        int64_t made_at; /* or NEVER */
        bool was_cut_short;
        bool is_followed; /* something that was foretold has been read since */
    } last_plan;
};

struct prefetcher {
    struct streams streams;
    struct hints hints;
    struct awaited awaited;
    struct depth depth;
    GHashTable *disks; /* struct prefetch_disk by tag */

    /* A stretch of each file that was lately found cached, to spare calls of is_cached. */
    GHashTable *covered;
    int64_t covered_since;

    int64_t now; /* the latest time given */
    uint64_t plans;
    uint64_t fetches;
    uint64_t misses[MISS_CLASS_COUNT];
};

struct prefetch_disk *prefetcher_disk(struct prefetcher *prefetcher, unsigned tag);

/* Ends the streams and hints whose time is up. */
void prefetcher_advance(struct prefetcher *prefetcher, int64_t now);

/* Takes in the time and the view's figures. Returns the view's disk. */
struct prefetch_disk *prefetcher_look(struct prefetcher *prefetcher,
                                      const struct prefetch_view *view, int64_t now);

/* The disk is needed: ends its idle phase, if it is in one, as a bump or a hole. */
void prefetcher_end_idle(struct prefetcher *prefetcher, unsigned tag, bool is_bump, int64_t now);

/* The sum of the rates of the disk's live streams, in bytes a second. */
double prefetcher_stream_rate(const struct prefetcher *prefetcher, unsigned tag, int64_t now);

#endif
