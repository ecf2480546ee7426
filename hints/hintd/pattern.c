#include "hintd/pattern.h"

#include "base/extent.h"

/* Random reads ascend this many times in a row once in 40,320 tries. */
#define SPANS_BEYOND_CHANCE 8

/* A film that is stopped early was still played. */
#define LONG_PASS (8 * MIB)

/* Spans that follow each other towards the end of the file. */
struct sweep {
    uint64_t start;
    uint64_t end;
    uint64_t bytes;
    unsigned spans;
};

static int compare_offsets(const void *a, const void *b)
{
    const struct span *left = a;
    const struct span *right = b;

    return (left->offset > right->offset) - (left->offset < right->offset);
}

static uint64_t distinct_bytes(GArray *spans)
{
    g_autoptr(GArray) sorted = g_array_copy(spans);
    uint64_t bytes = 0;
    uint64_t reached = 0;

    g_array_sort(sorted, compare_offsets);
    for (guint i = 0; i < sorted->len; i++) {
        const struct span *span = &g_array_index(sorted, struct span, i);
        uint64_t end = MAX(reached, span->offset + span->length);

        bytes += end - MAX(reached, span->offset);
        reached = end;
    }
    return bytes;
}

/* Reads that are rounded to pages overlap a little without going back. */
static bool goes_on(const struct sweep *sweep, const struct span *span)
{
    return span->offset + span->length > sweep->end && span->offset + EXTENT_SIZE > sweep->end &&
           (span->offset > sweep->start || sweep->spans == 0);
}

static struct sweep take_sweep(const GArray *spans, guint *next)
{
    struct sweep sweep = {.start = g_array_index(spans, struct span, *next).offset};

    for (; *next < spans->len; ++*next) {
        const struct span *span = &g_array_index(spans, struct span, *next);

        if (!goes_on(&sweep, span))
            break;
        sweep.bytes += span->offset + span->length - MAX(sweep.end, span->offset);
        sweep.end = span->offset + span->length;
        sweep.spans++;
    }
    return sweep;
}

static bool is_pass(const struct sweep *sweep, uint64_t size)
{
    bool dense = sweep->bytes >= (sweep->end - sweep->start) / 4 * 3;

    return sweep->bytes >= size / 2 || (dense && sweep->bytes >= LONG_PASS);
}

enum hint_pattern pattern_of(const struct run_file *file)
{
    uint64_t distinct = distinct_bytes(file->spans);
    uint64_t orderly = 0;
    uint64_t scattered = 0;
    bool has_pass = false;

    for (guint next = 0; next < file->spans->len;) {
        struct sweep sweep = take_sweep(file->spans, &next);

        has_pass |= is_pass(&sweep, file->size) && sweep.bytes >= distinct / 3;
        if (sweep.bytes >= distinct / 4 || sweep.spans >= SPANS_BEYOND_CHANCE)
            orderly += sweep.bytes;
        else
            scattered += sweep.bytes;
    }
    if (!has_pass || scattered > orderly / 3)
        return HINT_RANDOM;
    return orderly > distinct + distinct / 4 ? HINT_LOOP : HINT_SEQUENTIAL;
}
