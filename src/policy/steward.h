/*
 * All that decides what is cached, as the daemon and the simulator both drive it: the two tiers,
 * the prefetcher, and the filter for bulk reads. Pure, like policy.h.
 */
#ifndef EXCES_POLICY_STEWARD_H
#define EXCES_POLICY_STEWARD_H

#include "policy/tier.h"

struct steward {
    struct tier flash; /* its capacity is 0 while there is none */
    struct tier ram;
    struct prefetcher *prefetcher;
    GHashTable *bulks; /* by disk */
    struct extent_key last_miss;
};

/* For steward_view. */
struct steward_tier_state {
    struct tier *tier;
    uint64_t used;
    bool takes_writes; /* false once the flash's budget is spent */
    bool (*is_cached)(void *context, struct extent_key key);
    void *context;
};

struct steward *steward_create(const struct policy_config *config);
void steward_destroy(struct steward *steward);
void steward_describe_disk(struct steward *steward, unsigned disk,
                           const struct spindown_config *config);
const struct policy_rules *steward_rules(const struct steward *steward);

/* Before a read is served, and after a write that is not bulk. The range lies within the file. */
void steward_note_access(struct steward *steward, struct prefetch_file file, uint64_t offset,
                         uint64_t length, bool writes, int64_t now);

/* A read found an extent missing from flash. Returns whether to reconfigure now. */
bool steward_note_flash_miss(struct steward *steward, struct extent_key key, int64_t now);

/* A read waited for the disk. Returns how RAM is to hold the extent. */
enum hold_kind steward_note_fetch(struct steward *steward, struct prefetch_file file,
                                  uint64_t index, int64_t latency, int64_t now);

/* After a read was served. */
void steward_note_read(struct steward *steward, struct prefetch_file file, uint64_t offset,
                       uint64_t length, int64_t now);

/* The burst is ending; a plan is to follow. The rules' areas may have changed. */
void steward_note_rest(struct steward *steward, unsigned disk, int64_t now);

/* A sleeping disk is woken because its journal is full. */
void steward_note_overflow(struct steward *steward, unsigned disk);

/* Ends the holds of what was fetched ahead and not read in its time. */
void steward_expire(struct steward *steward, int64_t now);

struct prefetch_view steward_view(const struct steward *steward, struct steward_tier_state state,
                                  unsigned disk, const struct spindown_config *config);

#endif
