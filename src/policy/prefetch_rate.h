/* Measures the rate at which one reader advances. A zeroed meter is ready for use. */
#ifndef EXCES_POLICY_PREFETCH_RATE_H
#define EXCES_POLICY_PREFETCH_RATE_H

#include <stdbool.h>
#include <stdint.h>

#define RATE_MARKS 16

struct rate_meter {
    double rate; /* bytes a second; 0 until it is known */
    int64_t last_read;
    int64_t silence; /* the longest of late between two reads */
    int64_t age;     /* since the first read, less the pauses */
    uint64_t bytes;
    unsigned mark_count;
    struct rate_mark {
        int64_t age;
        uint64_t bytes;
    } marks[RATE_MARKS];
};

void rate_note_advance(struct rate_meter *meter, uint64_t bytes, int64_t now);

/* Whether the reader has been silent for much longer than is its habit. */
bool rate_is_paused(const struct rate_meter *meter, int64_t now);

#endif
