/*
 * What belongs on flash. A policy is handed events and the time and returns decisions; the caller
 * moves the data and reports back what it moved. A policy does no I/O, reads no clock and takes no
 * lock: the caller serialises all calls. `now` is in nanoseconds and never goes back.
 */
#ifndef EXCES_POLICY_POLICY_H
#define EXCES_POLICY_POLICY_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/extent.h"

struct policy;

struct policy_config {
    const char *name;          /* one that policy_exists accepts */
    uint32_t reconfig_misses;  /* flash misses a minute above which to reconfigure */
    int64_t reconfig_interval; /* least time between two triggered reconfigurations */
    int64_t half_life;         /* of an access's weight in an extent's rank */
};

/* Arrays of struct extent_key. */
struct policy_plan {
    GArray *outgoing; /* on flash and no longer worth its room; least valuable first */
    GArray *incoming; /* worth room and not on flash; most valuable first */
};

struct policy_config policy_default_config(void);
bool policy_exists(const char *name);

/* `capacity` is the bytes of flash to plan for. */
struct policy *policy_create(const struct policy_config *config, uint64_t capacity);
void policy_destroy(struct policy *policy);
void policy_set_capacity(struct policy *policy, uint64_t capacity);

/* A read or buffered write touched the extent, which would take `bytes` on flash. */
void policy_note_access(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now);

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

/* The least valuable extent on flash, for making room outside a plan. False if there is none. */
bool policy_pick_victim(struct policy *policy, struct extent_key *key);

#endif
