/* How much the journal holds, and when the disk gets it. */
#ifndef EXCES_POLICY_WRITEBACK_H
#define EXCES_POLICY_WRITEBACK_H

#include "base/clock.h"
#include "policy/policy.h"

/* The journals' share of the cache, unless the policy moves it. */
#define JOURNAL_AREA     0.25
#define JOURNAL_SIZE_MIN (4 * MIB)

/* The journal's use, in percent, at which it is compacted or else drained. */
#define DRAIN_PERCENT 75

/* While the disk is in use anyway, changes wait no longer than this. */
#define AWAKE_DRAIN_AGE (30 * SECOND)

/* Changes go on to the disk for this long after the last reason to send them there. */
#define DISK_ROUTE_LINGER (2 * SECOND)

/* The size of each of `disks` journals. */
uint64_t writeback_journal_limit(double area, uint64_t cache_size, unsigned disks);

/* The inflow at which writing is bulk. Waking a disk takes a better reason than using it. */
uint64_t writeback_bulk_threshold(uint64_t journal_limit, bool asleep);

/* Whether a disk that spins anyway is to get a journal that is so full. */
bool writeback_drains_in_burst(const struct policy_rules *rules, unsigned percent_full);

#endif
