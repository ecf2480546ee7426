#include "policy/writeback.h"

#include "policy/inflow.h"

#define JOURNAL_SIZE_MAX (4 * GIB)
#define BULK_WHEN_ASLEEP (512 * MIB)

/* SmartSaver's 90% of the write-back area, which overflows at DRAIN_PERCENT. */
#define LATE_DRAIN_PERCENT (DRAIN_PERCENT * 9 / 10)

uint64_t writeback_journal_limit(double area, uint64_t cache_size, unsigned disks)
{
    uint64_t share = (uint64_t)(area * (double)cache_size) / disks;

    return CLAMP(share, JOURNAL_SIZE_MIN, JOURNAL_SIZE_MAX);
}

uint64_t writeback_bulk_threshold(uint64_t journal_limit, bool asleep)
{
    return MIN(asleep ? BULK_WHEN_ASLEEP : INFLOW_BULK, journal_limit / 100 * DRAIN_PERCENT);
}

bool writeback_drains_in_burst(const struct policy_rules *rules, unsigned percent_full)
{
    return !rules->drains_late || percent_full > LATE_DRAIN_PERCENT;
}
