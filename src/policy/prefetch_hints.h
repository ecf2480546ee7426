/* The hints in force, and how far their readers have come. */
#ifndef EXCES_POLICY_PREFETCH_HINTS_H
#define EXCES_POLICY_PREFETCH_HINTS_H

#include "policy/prefetch_run.h"

/* A hint and each of its clusters count one. Beyond this, the oldest hints go. */
#define HINTS_WEIGHT_MAX 65536

struct hinted {
    struct prefetch_file file;
    GList link;
    enum hint_pattern pattern;
    bool is_timed;   /* the last access is known, and so the pace */
    bool is_planned; /* a plan has been made since it was disclosed */
    int64_t first;
    int64_t duration;
    int64_t ends;

    uint64_t position;
    int64_t position_due;
    uint64_t stray_end; /* of the last read away from the position */
    uint64_t stray_bytes;

    struct hint_cluster *clusters; /* the likeliest first, cut to the file's size */
    uint32_t cluster_count;
    const struct hint_cluster *last_cluster; /* the one read last, or NULL */
};

struct hints {
    GHashTable *by_node;
    GQueue by_age; /* struct hinted, the oldest first */
    unsigned weight;
    int64_t next_end; /* none ends before this */
};

void hints_init(struct hints *hints);
void hints_clear(struct hints *hints);

void hints_add(struct hints *hints, struct prefetch_file file, const struct hint *hint,
               int64_t start, int64_t now);
struct hinted *hints_find(const struct hints *hints, uint64_t node);
void hints_remove(struct hints *hints, uint64_t node);
void hints_prune(struct hints *hints, int64_t now);

/* Returns whether the read entered another cluster, and one that has followers. */
bool hinted_note_read(struct hinted *hinted, uint64_t offset, uint64_t length, int64_t now);

/* Whether the hint says that the extent is still to be read. */
bool hinted_foretells(const struct hinted *hinted, uint64_t index);

/* Whether the file's extents are read more than once. `hinted` may be NULL. */
bool hinted_is_reread(const struct hinted *hinted);

/* Whether a sequential reader is long overdue. */
bool hinted_is_stalled(const struct hinted *hinted, int64_t now);

/* Appends what is still to be read to an array of struct run. */
void hinted_add_runs(const struct hinted *hinted, uint64_t depth, int64_t now, GArray *runs);

#endif
