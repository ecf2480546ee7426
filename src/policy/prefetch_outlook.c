/* Bumps and holes are SmartSaver's (4.3); the fall-back is Papathanasiou and Scott's (4.6). */
#include "policy/prefetch_outlook.h"

#include <string.h>

/* A film. Doubling up to it from break-even would cost ten spin-ups. */
#define FIRST_PREFETCH_TIME (2 * HOUR)

#define DOUBTS_TO_DISTRUST 2
#define DOUBTS_MAX         3

/* Surprises further apart than this, and than a few break-even times, are unrelated. */
#define SAME_WORKLOAD MINUTE

void outlook_init(struct outlook *outlook)
{
    *outlook = (struct outlook){.promised_at = NEVER};
    outlook_reset_prefetch_time(outlook);
}

void outlook_reset_prefetch_time(struct outlook *outlook)
{
    outlook->prefetch_time = FIRST_PREFETCH_TIME;
    outlook->longest_time = UNITS_MAX_DURATION;
    outlook->last_hole = NEVER;
}

int64_t outlook_prefetch_time(const struct outlook *outlook)
{
    return MAX(outlook->prefetch_time, outlook->break_even);
}

void outlook_note_bump(struct outlook *outlook)
{
    int64_t doubled = MIN(2 * outlook_prefetch_time(outlook), outlook->longest_time);

    outlook->prefetch_time = MAX(outlook->prefetch_time, doubled);
}

void outlook_note_hole(struct outlook *outlook, int64_t now)
{
    int64_t time = MIN(outlook->prefetch_time, outlook->longest_time);

    /* By half at most: two holes in a row must not cost a long climb back. */
    if (outlook->last_hole != NEVER && now - outlook->last_hole < time)
        outlook->prefetch_time = MAX(now - outlook->last_hole, time / 2);
    outlook->last_hole = now;
}

void outlook_note_surprise(struct outlook *outlook, uint64_t node, int64_t now)
{
    struct surprise *all = outlook->surprises;
    unsigned count = outlook->surprise_count;

    if (count > 0 && now - all[count - 1].first < SECOND) {
        all[count - 1].node = all[count - 1].node == node ? node : 0;
        all[count - 1].last = now;
        return;
    }
    if (count == OUTLOOK_SURPRISES)
        memmove(all, all + 1, --count * sizeof(*all));
    all[count] = (struct surprise){node, now, now};
    outlook->surprise_count = count + 1;
}

void outlook_explain(struct outlook *outlook, uint64_t node)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < outlook->surprise_count; i++)
        if (outlook->surprises[i].node != node)
            outlook->surprises[kept++] = outlook->surprises[i];
    outlook->surprise_count = kept;
}

bool outlook_is_calm(const struct outlook *outlook, int64_t now)
{
    const struct surprise *all = outlook->surprises;
    int64_t related = MAX(SAME_WORKLOAD, 2 * outlook->break_even);
    int64_t longest_lull = 0;

    if (outlook->surprise_count == 0)
        return true;
    unsigned newest = outlook->surprise_count - 1;
    for (unsigned i = newest; i > 0 && all[i].first - all[i - 1].last < related; i--)
        longest_lull = MAX(longest_lull, all[i].first - all[i - 1].last);
    return now - all[newest].last >= MAX(outlook->break_even, 2 * longest_lull);
}

void outlook_promise(struct outlook *outlook, int64_t now)
{
    outlook->promised_at = MIN(outlook->promised_at, now);
}

void outlook_judge(struct outlook *outlook, int64_t now)
{
    if (outlook->promised_at == NEVER)
        return;
    if (now - outlook->promised_at < outlook->break_even)
        outlook->doubts = MIN(outlook->doubts + 1, DOUBTS_MAX);
    else if (outlook->doubts > 0)
        outlook->doubts--;
    outlook->promised_at = NEVER;
}

bool outlook_is_trusted(const struct outlook *outlook)
{
    return outlook->doubts < DOUBTS_TO_DISTRUST;
}
