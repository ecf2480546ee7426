#include "policy/wear.h"

#include <glib.h>

#include "base/clock.h"
#include "base/extent.h"
#include "base/units.h"

#define ONE_HOUR (3600 * SECOND)

#define AUTO_FILLS_A_DAY 2
#define AUTO_LEAST       (16 * GIB)

bool wear_parse_budget(const char *text, uint64_t *setting)
{
    bool is_auto = g_ascii_strcasecmp(text, "auto") == 0;

    *setting = is_auto ? WEAR_AUTO : WEAR_UNLIMITED;
    return is_auto || g_ascii_strcasecmp(text, "unlimited") == 0 ||
           (units_parse_size(text, setting) == 0 && *setting > 0);
}

uint64_t wear_budget(uint64_t setting, uint64_t cache_size)
{
    return setting == WEAR_AUTO ? MAX(AUTO_FILLS_A_DAY * cache_size, AUTO_LEAST) : setting;
}

/* A date that jumps back takes the counts with it, so that they still expire within a day. */
static void advance(struct wear *wear, int64_t date)
{
    int64_t hour = MAX(date, 0) / ONE_HOUR;

    for (int64_t next = MAX(wear->hour, hour - WEAR_HOURS) + 1; next <= hour; next++)
        wear->hours[next % WEAR_HOURS] = 0;
    wear->hour = hour;
}

void wear_note(struct wear *wear, uint64_t bytes, int64_t date)
{
    advance(wear, date);
    wear->total += bytes;
    wear->hours[wear->hour % WEAR_HOURS] += bytes;
}

uint64_t wear_of_last_day(struct wear *wear, int64_t date)
{
    uint64_t sum = 0;

    advance(wear, date);
    for (unsigned i = 0; i < WEAR_HOURS; i++)
        sum += wear->hours[i];
    return sum;
}

bool wear_allows_caching(struct wear *wear, uint64_t budget, int64_t date)
{
    return wear_of_last_day(wear, date) < budget / 4 * 3;
}

bool wear_allows_changes(struct wear *wear, uint64_t budget, int64_t date)
{
    return wear_of_last_day(wear, date) < budget;
}
