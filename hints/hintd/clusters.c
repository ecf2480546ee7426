#include "hintd/clusters.h"

#include "base/clock.h"
#include "base/extent.h"

#define GAP_MAX     MIB
#define FOLLOW_TIME (60 * SECOND)

/* Keeps the work linear for a program that makes thousands of reads a minute. */
#define FOLLOW_SPANS_MAX 256

/* A follower comes after at least one in this many reads of a cluster. */
#define FOLLOW_ODDS 4

struct candidate {
    uint32_t cluster;
    unsigned times;
    guint soonest; /* in reads after the one it follows */
    guint counted; /* the read that it was last counted for, plus one */
};

static int compare_offsets(const void *a, const void *b)
{
    const struct hint_cluster *left = a;
    const struct hint_cluster *right = b;

    return (left->offset > right->offset) - (left->offset < right->offset);
}

static int compare_heat(const void *a, const void *b)
{
    const struct hint_cluster *left = a;
    const struct hint_cluster *right = b;

    return (left->probability < right->probability) - (left->probability > right->probability);
}

static int compare_candidates(const void *a, const void *b)
{
    const struct candidate *left = a;
    const struct candidate *right = b;

    if (left->times != right->times)
        return left->times > right->times ? -1 : 1;
    return (left->soonest > right->soonest) - (left->soonest < right->soonest);
}

/* Makes one of the clusters that lie no more than `gap` apart. */
static void bridge(GArray *clusters, uint64_t gap)
{
    struct hint_cluster *all = &g_array_index(clusters, struct hint_cluster, 0);
    guint last = 0;

    for (guint i = 1; i < clusters->len; i++) {
        if (all[i].offset > all[last].offset + all[last].length + gap) {
            all[++last] = all[i];
            continue;
        }
        all[last].length = MAX(all[last].length, all[i].offset + all[i].length - all[last].offset);
        all[last].probability = MIN(1, all[last].probability + all[i].probability);
    }
    g_array_set_size(clusters, last + 1);
}

static void keep_hottest(GArray *clusters)
{
    double share = 0;

    g_array_sort(clusters, compare_heat);
    for (guint i = 0; i < HINT_CLUSTERS_MAX; i++)
        share += g_array_index(clusters, struct hint_cluster, i).probability;
    g_array_set_size(clusters, share < 0.5 ? 0 : HINT_CLUSTERS_MAX);
    g_array_sort(clusters, compare_offsets);
}

static int compare_with_cluster(const void *key, const void *element)
{
    uint64_t offset = *(const uint64_t *)key;
    const struct hint_cluster *cluster = element;

    return offset < cluster->offset ? -1 : offset >= cluster->offset + cluster->length;
}

/* For each span, the index of its cluster, or -1. */
static int *place_spans(const GArray *spans, const GArray *clusters)
{
    const struct hint_cluster *all = &g_array_index(clusters, struct hint_cluster, 0);
    int *places = g_new(int, spans->len);

    for (guint i = 0; i < spans->len; i++) {
        const struct hint_cluster *found =
            bsearch(&g_array_index(spans, struct span, i).offset, all, clusters->len, sizeof *all,
                    compare_with_cluster);

        places[i] = found ? (int)(found - all) : -1;
    }
    return places;
}

static void count_after(const GArray *spans, const int *places, guint read,
                        struct candidate *candidates)
{
    int64_t time = g_array_index(spans, struct span, read).last;

    for (guint i = read + 1; i < spans->len && i - read <= FOLLOW_SPANS_MAX; i++) {
        if (g_array_index(spans, struct span, i).first - time > FOLLOW_TIME)
            return;
        if (places[i] < 0 || places[i] == places[read] || candidates[places[i]].counted == read + 1)
            continue;
        struct candidate *candidate = &candidates[places[i]];

        candidate->cluster = (uint32_t)places[i];
        candidate->soonest = candidate->times ? MIN(candidate->soonest, i - read) : i - read;
        candidate->times++;
        candidate->counted = read + 1;
    }
}

static void find_followers(const GArray *spans, const int *places, GArray *clusters, int index)
{
    struct hint_cluster *cluster = &g_array_index(clusters, struct hint_cluster, index);
    g_autofree struct candidate *candidates = g_new0(struct candidate, clusters->len);
    unsigned reads = 0;

    for (guint i = 0; i < spans->len; i++) {
        if (places[i] == index) {
            reads++;
            count_after(spans, places, i, candidates);
        }
    }
    qsort(candidates, clusters->len, sizeof *candidates, compare_candidates);
    for (guint i = 0; i < MIN(clusters->len, HINT_FOLLOWERS_MAX); i++)
        if (candidates[i].times * FOLLOW_ODDS >= reads)
            cluster->followers[cluster->follower_count++] = candidates[i].cluster;
}

GArray *clusters_find(const struct run_file *file)
{
    const GArray *spans = file->spans;
    GArray *clusters = g_array_sized_new(FALSE, FALSE, sizeof(struct hint_cluster), spans->len);

    for (guint i = 0; i < spans->len; i++) {
        const struct span *span = &g_array_index(spans, struct span, i);
        uint64_t offset = span->offset / EXTENT_SIZE * EXTENT_SIZE;
        struct hint_cluster cluster = {
            .offset = offset,
            .length = round_up(span->offset + span->length, EXTENT_SIZE) - offset,
            .probability = 1.0 / spans->len};

        g_array_append_val(clusters, cluster);
    }
    g_array_sort(clusters, compare_offsets);
    bridge(clusters, 0);
    /* A gap far below what an even spread would leave lies within a hot part, unread by chance. */
    bridge(clusters, MIN(GAP_MAX, file->size / clusters->len / 4));
    if (clusters->len > HINT_CLUSTERS_MAX)
        keep_hottest(clusters);
    if (clusters->len < 2)
        return clusters;

    g_autofree int *places = place_spans(spans, clusters);
    for (guint i = 0; i < clusters->len; i++)
        find_followers(spans, places, clusters, (int)i);
    return clusters;
}
