/*
 * A mark is set as a read arrives, before its bytes count, so marks fall at the start of read-ahead
 * pairs and of a player's gulps, and the rate between two marks is exact however lumpy the reads.
 * Only the newer half of the marks is used, which leaves out a spin-up or a buffer being filled.
 */
#include "policy/prefetch_rate.h"

#include <string.h>

#include "policy/prefetch_run.h"

/* Marks draw apart with age: a quick first answer, and later a mean over a minute. */
#define LEAST_SPACING (500 * MILLISECOND)
#define MOST_SPACING  (8 * SECOND)

#define LEAST_MARKS 4
#define LEAST_BYTES (384 * KIB)

#define SHORTEST_PAUSE    (5 * SECOND)
#define LONGEST_SILENCE   (2 * MINUTE)
#define SILENCES_TO_PAUSE 3

static int64_t patience(const struct rate_meter *meter)
{
    if (meter->rate == 0)
        return LONGEST_SILENCE;
    return CLAMP(SILENCES_TO_PAUSE * meter->silence, SHORTEST_PAUSE, LONGEST_SILENCE);
}

bool rate_is_paused(const struct rate_meter *meter, int64_t now)
{
    return now - meter->last_read > patience(meter);
}

static bool is_mark_due(const struct rate_meter *meter)
{
    int64_t spacing = CLAMP(meter->age / RATE_MARKS, LEAST_SPACING, MOST_SPACING);

    return meter->mark_count == 0 ||
           meter->age - meter->marks[meter->mark_count - 1].age >= spacing;
}

static void set_mark(struct rate_meter *meter)
{
    if (meter->mark_count == RATE_MARKS)
        memmove(meter->marks, meter->marks + 1, --meter->mark_count * sizeof(*meter->marks));
    meter->marks[meter->mark_count++] = (struct rate_mark){meter->age, meter->bytes};
    meter->silence -= meter->silence / 8;
    if (meter->mark_count < LEAST_MARKS || meter->bytes < LEAST_BYTES)
        return;

    struct rate_mark base = meter->marks[(meter->mark_count - 1) / 2];
    meter->rate = (double)(meter->bytes - base.bytes) * SECOND / (double)(meter->age - base.age);
}

void rate_note_advance(struct rate_meter *meter, uint64_t bytes, int64_t now)
{
    int64_t silence = meter->mark_count > 0 ? now - meter->last_read : 0;
    int64_t limit = patience(meter);

    meter->age += silence > limit ? meter->silence : silence;
    if (is_mark_due(meter))
        set_mark(meter);
    /* A pause counts in part, so that a player which turns to rare gulps is soon understood. */
    meter->silence = MAX(meter->silence, MIN(silence, limit));
    meter->last_read = now;
    meter->bytes += bytes;
}
