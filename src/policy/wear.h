/* Bytes written to one flash, against a daily budget. Times are nanoseconds of the date. */
#ifndef EXCES_POLICY_WEAR_H
#define EXCES_POLICY_WEAR_H

#include <stdbool.h>
#include <stdint.h>

#define WEAR_AUTO      0
#define WEAR_UNLIMITED UINT64_MAX

/* The hour that has begun, and the 24 before it. */
#define WEAR_HOURS 25

/* Plain data. Zeros are flash that was never written. */
struct wear {
    uint64_t total;
    int64_t hour;               /* the latest, counted from the epoch */
    uint64_t hours[WEAR_HOURS]; /* a ring */
};

/* "auto", "unlimited" or a size above zero. */
bool wear_parse_budget(const char *text, uint64_t *setting);

/* The budget in bytes, or WEAR_UNLIMITED, for a setting that may be WEAR_AUTO. */
uint64_t wear_budget(uint64_t setting, uint64_t cache_size);

void wear_note(struct wear *wear, uint64_t bytes, int64_t date);
uint64_t wear_of_last_day(struct wear *wear, int64_t date);

/* Caching stops first, and leaves the last of the budget to changes. */
bool wear_allows_caching(struct wear *wear, uint64_t budget, int64_t date);
bool wear_allows_changes(struct wear *wear, uint64_t budget, int64_t date);

#endif
