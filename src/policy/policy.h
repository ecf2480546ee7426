/*
 * What belongs in one tier of the cache, here called flash. A policy is handed events and the time
 * and returns decisions; the caller moves the data and reports back what it moved. A policy does no
 * I/O, reads no clock and takes no lock: the caller serialises all calls. `now` is in nanoseconds
 * and never goes back.
 */
#ifndef EXCES_POLICY_POLICY_H
#define EXCES_POLICY_POLICY_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/extent.h"
#include "policy/spindown.h"

struct policy;

struct policy_config {
    const char *name;          /* one that policy_exists accepts */
    uint32_t reconfig_misses;  /* flash misses a minute above which to reconfigure */
    int64_t reconfig_interval; /* least time between two triggered reconfigurations */
    int64_t half_life;         /* of an access's weight in an extent's rank; 0: the policy's own */
    double base_watts;         /* what the machine draws while it waits for a disk */
};

/* What a policy asks of the rest of the cache. The areas may change at each policy_note_rest. */
struct policy_rules {
    const char *ram_policy; /* for the RAM tier */
    bool admits_bulk;       /* data that is read once at full speed is cached like any other */
    bool prefetches;
    bool prices_prefetching;  /* streams are fetched only as far ahead as is likely to pay */
    int64_t longest_prefetch; /* of a stream; 0: no limit */
    double prefetch_area;     /* the share of the store set aside for it; 0: it takes what it can */
    double journal_area;      /* the journals' share of the cache */
    bool drains_late;         /* a spinning disk gets the journal only when that is nearly full */
    bool writes_to_busy_disk; /* changes bypass an empty journal while the disk is being read */
};

struct policy_access {
    struct extent_key key;
    uint32_t bytes; /* that it would take on flash */
    unsigned disk;
    bool writes;
};

/* An extent that was read from a disk while someone waited. */
struct policy_fetch {
    struct policy_access extent;
    int64_t latency;
    bool is_bulk; /* it counts against its disk, and is not to be cached */
};

enum policy_standing {
    POLICY_UNKNOWN,
    POLICY_TRACKED,
    POLICY_STORED,
};

enum policy_shortage {
    SHORT_OF_PREFETCH_ROOM,
    SHORT_OF_JOURNAL,
};

/* Arrays of struct extent_key. */
struct policy_plan {
    GArray *outgoing; /* on flash and no longer worth its room; least valuable first */
    GArray *incoming; /* worth room and not on flash; most valuable first */
};

struct policy_config policy_default_config(void);
bool policy_exists(const char *name);

/* The names in turn, and then NULL. */
const char *policy_name(unsigned index);

/* `capacity` is the bytes of flash to plan for. */
struct policy *policy_create(const struct policy_config *config, uint64_t capacity);
void policy_destroy(struct policy *policy);
void policy_set_capacity(struct policy *policy, uint64_t capacity);
const struct policy_rules *policy_rules(const struct policy *policy);
enum policy_standing policy_standing(struct policy *policy, struct extent_key key);

/* A disk that is not described counts as one of the default profile. */
void policy_describe_disk(struct policy *policy, unsigned disk,
                          const struct spindown_config *config);

/* A read or buffered write touched the extent. */
void policy_note_access(struct policy *policy, struct policy_access access, int64_t now);

/* Follows the extent's policy_note_access, unless it is bulk. */
void policy_note_fetch(struct policy *policy, struct policy_fetch fetch, int64_t now);

/* The disk's busy period is over. A plan follows, and then the stop. */
void policy_note_rest(struct policy *policy, unsigned disk, int64_t now);

/* The disk has woken, or will, for lack of room. */
void policy_note_shortage(struct policy *policy, unsigned disk, enum policy_shortage shortage);

/* A read found an extent missing from flash. */
void policy_note_miss(struct policy *policy, int64_t now);

/* The user asked for the extent: it becomes as valuable as the most valuable one. */
void policy_note_wanted(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);

/* The extent is now on flash. It may be new to the policy, as after a remount. */
void policy_note_stored(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);

/* The extent left flash, and keeps its history. */
void policy_note_evicted(struct policy *policy, struct extent_key key);

/* The extent no longer exists, or cannot be fetched: forget it. Unknown keys are ignored. */
void policy_note_deleted(struct policy *policy, struct extent_key key);

/* Every extent left flash at once. */
void policy_note_emptied(struct policy *policy);

/* The trigger: whether to reconfigure now. Cheap enough to ask after every miss. */
bool policy_wants_reconfiguration(struct policy *policy, int64_t now);

/*
 * The planner. After evicting `outgoing` and storing `incoming`, what is on flash fits the
 * capacity; nothing is listed as outgoing unless its room is needed. Restarts the trigger's
 * interval and its count of misses.
 */
void policy_make_plan(struct policy *policy, int64_t now, struct policy_plan *plan);
void policy_free_plan(struct policy_plan *plan);

/*
 * The least valuable extent on flash, for making room outside a plan. The caller evicts it. False
 * if there is none.
 */
bool policy_pick_victim(struct policy *policy, struct extent_key *key);

#endif
