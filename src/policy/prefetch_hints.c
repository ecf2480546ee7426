#include "policy/prefetch_hints.h"

/* A hint without a last access needs some pace, or it would take the whole depth from the rest. */
#define ASSUMED_DURATION HOUR

#define LEAST_LATENESS MINUTE

void hints_init(struct hints *hints)
{
    *hints = (struct hints){
        .by_node = g_hash_table_new(g_int64_hash, g_int64_equal),
        .next_end = NEVER,
    };
}

static void drop(struct hints *hints, struct hinted *hinted)
{
    g_hash_table_remove(hints->by_node, &hinted->file.node);
    g_queue_unlink(&hints->by_age, &hinted->link);
    hints->weight -= 1 + hinted->cluster_count;
    g_free(hinted->clusters);
    g_free(hinted);
}

void hints_clear(struct hints *hints)
{
    while (hints->by_age.head)
        drop(hints, hints->by_age.head->data);
    g_hash_table_unref(hints->by_node);
}

struct hinted *hints_find(const struct hints *hints, uint64_t node)
{
    return g_hash_table_lookup(hints->by_node, &node);
}

void hints_remove(struct hints *hints, uint64_t node)
{
    struct hinted *hinted = hints_find(hints, node);

    if (hinted)
        drop(hints, hinted);
}

void hints_prune(struct hints *hints, int64_t now)
{
    if (now < hints->next_end)
        return;
    hints->next_end = NEVER;
    for (GList *link = hints->by_age.head, *next; link; link = next) {
        struct hinted *hinted = link->data;

        next = link->next;
        if (hinted->ends <= now)
            drop(hints, hinted);
        else
            hints->next_end = MIN(hints->next_end, MAX(hinted->ends, now + SECOND));
    }
}

static int likeliest_first(gconstpointer a, gconstpointer b, gpointer data)
{
    const struct hint_cluster *clusters = data;
    double left = clusters[*(const uint32_t *)a].probability;
    double right = clusters[*(const uint32_t *)b].probability;

    return (left < right) - (left > right);
}

static void copy_clusters(struct hinted *hinted, const struct hint *hint)
{
    uint32_t count = MIN(hint->cluster_count, HINT_CLUSTERS_MAX);
    g_autoptr(GArray) order = g_array_sized_new(FALSE, FALSE, sizeof(uint32_t), count);
    uint32_t places[HINT_CLUSTERS_MAX] = {0};

    for (uint32_t i = 0; i < count; i++)
        g_array_append_val(order, i);
    g_array_sort_with_data(order, likeliest_first, (gpointer)hint->clusters);
    for (uint32_t i = 0; i < count; i++)
        places[g_array_index(order, uint32_t, i)] = i;

    hinted->clusters = g_new0(struct hint_cluster, count);
    hinted->cluster_count = count;
    for (uint32_t i = 0; i < count; i++) {
        const struct hint_cluster *given = &hint->clusters[i];
        struct hint_cluster *copy = &hinted->clusters[places[i]];

        copy->offset = MIN(given->offset, hinted->file.size);
        copy->length = MIN(given->length, hinted->file.size - copy->offset);
        for (uint32_t k = 0; k < MIN(given->follower_count, HINT_FOLLOWERS_MAX); k++)
            if (given->followers[k] < count)
                copy->followers[copy->follower_count++] = places[given->followers[k]];
    }
}

void hints_add(struct hints *hints, struct prefetch_file file, const struct hint *hint,
               int64_t start, int64_t now)
{
    struct hinted *hinted = g_new0(struct hinted, 1);
    int64_t last = start + CLAMP(hint->last_access, 0, UNITS_MAX_DURATION);

    hinted->file = file;
    hinted->link.data = hinted;
    hinted->pattern = hint->pattern;
    hinted->is_timed = hint->last_access >= 0;
    hinted->first =
        hint->first_access < 0 ? now : start + MIN(hint->first_access, UNITS_MAX_DURATION);
    hinted->duration = hinted->is_timed ? MAX(last - hinted->first, 0) : ASSUMED_DURATION;
    hinted->position_due = hinted->first;
    /* The longer a program runs, the further it can fall behind its last run. */
    last = hinted->first + hinted->duration;
    hinted->ends = last + LEAST_LATENESS + MAX(last - start, 0) / 4;
    if (hint->pattern == HINT_RANDOM)
        copy_clusters(hinted, hint);

    hints_remove(hints, file.node);
    hints->weight += 1 + hinted->cluster_count;
    while (hints->weight > HINTS_WEIGHT_MAX)
        drop(hints, hints->by_age.head->data);
    g_hash_table_insert(hints->by_node, &hinted->file.node, hinted);
    g_queue_push_tail_link(&hints->by_age, &hinted->link);
    hints->next_end = MIN(hints->next_end, hinted->ends);
}

static double pace_over(const struct hinted *hinted, uint64_t bytes)
{
    return (double)hinted->duration / (double)MAX(bytes, 1);
}

static const struct hint_cluster *find_cluster(const struct hinted *hinted, uint64_t offset,
                                               uint64_t length)
{
    for (uint32_t i = 0; i < hinted->cluster_count; i++) {
        const struct hint_cluster *cluster = &hinted->clusters[i];

        if (offset < cluster->offset + cluster->length && cluster->offset < offset + length)
            return cluster;
    }
    return NULL;
}

/* A look at the file's tail must not pass for progress, but a seek must. */
static void follow_reader(struct hinted *hinted, uint64_t offset, uint64_t length, int64_t now)
{
    if (!is_near(offset, hinted->position)) {
        hinted->stray_bytes =
            length + (is_near(offset, hinted->stray_end) ? hinted->stray_bytes : 0);
        hinted->stray_end = offset + length;
        if (hinted->stray_bytes <= READ_SLACK)
            return;
    } else if (offset + length <= hinted->position) {
        return;
    }
    hinted->stray_bytes = 0;
    hinted->position = MIN(offset + length, hinted->file.size);
    hinted->position_due = time_after(now, length, pace_over(hinted, hinted->file.size));
}

bool hinted_note_read(struct hinted *hinted, uint64_t offset, uint64_t length, int64_t now)
{
    hinted->ends = MAX(hinted->ends, now + LEAST_LATENESS);
    if (hinted->pattern != HINT_RANDOM) {
        follow_reader(hinted, offset, length, now);
        return false;
    }
    const struct hint_cluster *cluster = find_cluster(hinted, offset, length);
    if (!cluster || cluster == hinted->last_cluster)
        return false;
    hinted->last_cluster = cluster;
    return cluster->follower_count > 0;
}

bool hinted_foretells(const struct hinted *hinted, uint64_t index)
{
    if (hinted->pattern == HINT_SEQUENTIAL)
        return (index + 1) * EXTENT_SIZE + READ_SLACK > hinted->position;
    if (hinted->pattern == HINT_RANDOM)
        return hinted->cluster_count == 0 || find_cluster(hinted, index * EXTENT_SIZE, EXTENT_SIZE);
    return hinted->pattern == HINT_LOOP;
}

bool hinted_is_reread(const struct hinted *hinted)
{
    return hinted && (hinted->pattern == HINT_LOOP || hinted->pattern == HINT_RANDOM);
}

bool hinted_is_stalled(const struct hinted *hinted, int64_t now)
{
    /* The end of a short hint allows for lateness already. */
    return hinted->pattern == HINT_SEQUENTIAL && hinted->is_timed &&
           hinted->duration > LEAST_LATENESS &&
           now - hinted->position_due > LEAST_LATENESS + hinted->duration / 4;
}

/* Appends [offset, end) and moves the run's start to when that has been read. */
static void add_stretch(struct run *run, uint64_t offset, uint64_t end, GArray *runs)
{
    if (offset >= end)
        return;
    run->offset = offset;
    run->end = end;
    g_array_append_val(runs, *run);
    run->start = time_after(run->start, end - offset, run->pace);
}

static void add_cluster(struct run *run, const struct hint_cluster *cluster, GArray *runs)
{
    add_stretch(run, cluster->offset, cluster->offset + cluster->length, runs);
}

/* Any cluster may come at any time. Spreading them by rank lets the likeliest win the depth. */
static void add_clusters(const struct hinted *hinted, struct run run, int64_t now, GArray *runs)
{
    const struct hint_cluster *last = hinted->last_cluster;
    struct run at_once = {.file = hinted->file, .start = now, .until = NEVER};
    uint64_t bytes = 0;

    for (uint32_t i = 0; last && i < last->follower_count; i++)
        add_cluster(&at_once, &hinted->clusters[last->followers[i]], runs);
    for (uint32_t i = 0; i < hinted->cluster_count; i++)
        bytes += hinted->clusters[i].length;
    run.pace = pace_over(hinted, bytes);
    for (uint32_t i = 0; i < hinted->cluster_count; i++)
        add_cluster(&run, &hinted->clusters[i], runs);
}

void hinted_add_runs(const struct hinted *hinted, uint64_t depth, int64_t now, GArray *runs)
{
    uint64_t size = hinted->file.size;
    struct run run = {
        .file = hinted->file,
        .start = MAX(hinted->position_due, now),
        .pace = pace_over(hinted, size),
        .until = NEVER,
    };

    if (hinted->pattern == HINT_SEQUENTIAL || hinted->pattern == HINT_LOOP)
        add_stretch(&run, hinted->position, size, runs);
    if (hinted->pattern == HINT_LOOP)
        add_stretch(&run, 0, hinted->position, runs);
    if (hinted->pattern == HINT_RANDOM && hinted->cluster_count > 0)
        add_clusters(hinted, run, now, runs);
    else if (hinted->pattern == HINT_RANDOM && size <= depth)
        add_stretch(&run, 0, size, runs);
}
