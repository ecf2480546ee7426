/*
 * What to fetch ahead, and when the disk will next be needed: one planner for all streams and
 * hints. Pure, like policy.h. Disks are told apart by their tags.
 */
#ifndef EXCES_POLICY_PREFETCH_H
#define EXCES_POLICY_PREFETCH_H

#include <glib.h>
#include <stdbool.h>

#include "base/extent.h"
#include "policy/hint.h"

struct prefetcher;

struct prefetch_file {
    uint64_t node;
    uint64_t size;
    unsigned disk;
};

/* The cache and the disk, as they are at the time of a call. */
struct prefetch_view {
    unsigned disk;
    int64_t break_even;
    uint64_t capacity;   /* bytes of cache that are not pinned */
    uint64_t free;       /* of those, what can be had without evicting anything held or of value */
    uint64_t write_rate; /* bytes a second that the cache takes */
    bool (*is_cached)(void *context, struct extent_key key); /* of any disk; takes microseconds */
    void *context;
    int64_t longest_time; /* how far ahead streams may be fetched; 0: no limit */
    double wake_in_bytes; /* fetching this much in vain costs as much as a wake; 0: not weighed */
};

struct prefetch_item {
    struct extent_key key;
    int64_t due; /* when it is expected to be read */
};

enum prefetch_use {
    PREFETCH_NOT_HELD,
    PREFETCH_SPENT, /* it will not be read again, and may be the first to go */
    PREFETCH_KEEP,  /* it is left to the replacement policy */
};

enum miss_class {
    MISS_COMPULSORY, /* nothing foretold it */
    MISS_PREFETCH,   /* it was foretold, and lay beyond the depth */
    MISS_EVICTION,   /* it was evicted to make room for prefetching */
    MISS_CLASS_COUNT,
};

struct prefetcher *prefetcher_create(void);
void prefetcher_destroy(struct prefetcher *prefetcher);

/* Every read that reaches the daemon, hit or miss, as the kernel's read-ahead shapes them. */
void prefetcher_note_read(struct prefetcher *prefetcher, struct prefetch_file file, uint64_t offset,
                          uint64_t length, int64_t now);

/* Copies the hint, whose times count from `start`. It replaces an earlier one for the file. */
void prefetcher_note_hint(struct prefetcher *prefetcher, struct prefetch_file file,
                          const struct hint *hint, int64_t start, int64_t now);

/* Whether a hint for the file is in force. */
bool prefetcher_has_hint(const struct prefetcher *prefetcher, uint64_t node);

/*
 * Drops the file's streams and hint: it has gone, cannot be read, or the hint was withdrawn. Its
 * holds expire at once.
 */
void prefetcher_forget_file(struct prefetcher *prefetcher, uint64_t node);

/* A file that is being played, or 0; and what follows it. If nothing, each plan asks anew. */
uint64_t prefetcher_next_played(struct prefetcher *prefetcher);
void prefetcher_set_successors(struct prefetcher *prefetcher, uint64_t node,
                               const struct prefetch_file *files, unsigned count);

/* Whether a stream or a hint has come up since the disk's last plan. Cheap. No reason to wake it.
 */
bool prefetcher_wants_plan(const struct prefetcher *prefetcher, unsigned disk);

/*
 * What to fetch in this burst, soonest needed first, as an array of struct prefetch_item. It
 * replaces the disk's last plan. Holds that must make way for it expire: pop them before fetching.
 */
GArray *prefetcher_plan(struct prefetcher *prefetcher, const struct prefetch_view *view,
                        int64_t now);

/* Whether the disk's last plan would have fetched more, had there been room. */
bool prefetcher_was_cut_short(struct prefetcher *prefetcher, unsigned disk);

/* A planned extent is cached, and held for its time of use. */
void prefetcher_note_fetched(struct prefetcher *prefetcher, struct prefetch_item item,
                             uint32_t bytes);

/* The extent was read to its end, or at all if its file is read at random. Its hold ends. */
enum prefetch_use prefetcher_note_used(struct prefetcher *prefetcher, struct extent_key key);

/* Ends the hold of one extent that was not read in its time. False if there is none. */
bool prefetcher_pop_expired(struct prefetcher *prefetcher, int64_t now, struct extent_key *key);

/* A held extent left the cache for some other reason. Unknown keys are ignored. */
void prefetcher_note_lost(struct prefetcher *prefetcher, struct extent_key key);

/* Any extent left the cache, where a stream may have counted on it. */
void prefetcher_note_gap(struct prefetcher *prefetcher, struct extent_key key);

/* An extent was evicted to make room for a planned one. */
void prefetcher_note_eviction(struct prefetcher *prefetcher, struct extent_key key, uint32_t bytes);

/*
 * A request needs the disk. Call it before prefetcher_note_read. `wakes` if the disk was asleep.
 * For names and attributes the key is zero.
 */
enum miss_class prefetcher_note_miss(struct prefetcher *prefetcher, unsigned disk,
                                     struct extent_key key, bool wakes, int64_t now);

/* The disk has been stopped, and an idle phase begins. `predicted` if ahead of its timeout. */
void prefetcher_note_stop(struct prefetcher *prefetcher, const struct prefetch_view *view,
                          bool predicted, int64_t now);

/*
 * When a live stream or a hint will first need the disk, `now` at the earliest, or NEVER. Any read
 * can change the answer, so ask again every few seconds.
 */
int64_t prefetcher_next_need(struct prefetcher *prefetcher, const struct prefetch_view *view,
                             int64_t now);

/*
 * Whether to stop the disk now, without waiting for its timeout: the recent misses are all
 * explained by streams and hints, those are served for longer than break-even, and predictions have
 * held.
 */
bool prefetcher_advises_stop(struct prefetcher *prefetcher, const struct prefetch_view *view,
                             int64_t now);

/* For status. */
struct prefetch_summary {
    unsigned streams;
    unsigned hints;
    uint64_t held_bytes;
    uint64_t depth; /* the most that may be held, as of the last plan */
    uint64_t misses[MISS_CLASS_COUNT];
};
struct prefetch_summary prefetcher_summary(const struct prefetcher *prefetcher);

#endif
