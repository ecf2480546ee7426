/* What one disk's past epochs say about its next: how far to fetch, and whether to trust a lull. */
#ifndef EXCES_POLICY_PREFETCH_OUTLOOK_H
#define EXCES_POLICY_PREFETCH_OUTLOOK_H

#include "policy/prefetch_run.h"

#define OUTLOOK_SURPRISES 32

struct outlook {
    int64_t break_even;
    int64_t prefetch_time;
    int64_t longest_time; /* what the depth held at the last plan's rates */
    int64_t last_hole;    /* or NEVER */

    int64_t promised_at; /* when a long idle period was last predicted, or NEVER */
    unsigned doubts;

    /* Misses that nothing foretold, the oldest first, with those of one second as one. */
    struct surprise {
        uint64_t node; /* 0 if there were several */
        int64_t first;
        int64_t last;
    } surprises[OUTLOOK_SURPRISES];
    unsigned surprise_count;
};

void outlook_init(struct outlook *outlook);

/* How far ahead to fetch for streams. */
int64_t outlook_prefetch_time(const struct outlook *outlook);
void outlook_reset_prefetch_time(struct outlook *outlook);

/* The disk woke because streams ran dry, or for something else while they ran. */
void outlook_note_bump(struct outlook *outlook);
void outlook_note_hole(struct outlook *outlook, int64_t now);

void outlook_note_surprise(struct outlook *outlook, uint64_t node, int64_t now);

/* The file's misses turned out to be the start of a stream, or hinted. */
void outlook_explain(struct outlook *outlook, uint64_t node);

/* Whether whatever caused the surprises seems to be over. */
bool outlook_is_calm(const struct outlook *outlook, int64_t now);

/* A long idle period is predicted. It is judged, acted on or not, when the disk is next needed. */
void outlook_promise(struct outlook *outlook, int64_t now);
void outlook_judge(struct outlook *outlook, int64_t now);
bool outlook_is_trusted(const struct outlook *outlook);

#endif
