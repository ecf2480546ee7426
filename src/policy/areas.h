/* SmartSaver's three areas (4.5): room moves to where more of it would save the most. */
#ifndef EXCES_POLICY_AREAS_H
#define EXCES_POLICY_AREAS_H

/* The share of the cache that moves at a time. */
#define AREA_STEP (1.0 / 32)

enum area {
    AREA_CACHING,
    AREA_PREFETCH,
    AREA_WRITEBACK,
    AREA_COUNT,
};

struct areas {
    double shares[AREA_COUNT]; /* they sum to 1 */
    double gains[AREA_COUNT];  /* joules that one more step would have saved of late */
};

void areas_init(struct areas *areas);

/* The area ran out, at the price of a wake. One more step would make that rarer in proportion. */
void areas_note_overflow(struct areas *areas, enum area area, double wake_joules);

/* Moves one step from the least productive area to the most, and lets old gains fade. */
void areas_balance(struct areas *areas);

#endif
