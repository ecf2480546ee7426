#include "journal/ranges.h"

/* Ranges are disjoint, so ordering them by their ends orders them wholly. */
static int compare_ends(const void *a, const void *b, void *unused)
{
    uint64_t left = ((const struct range *)a)->end;
    uint64_t right = ((const struct range *)b)->end;

    (void)unused;
    return (left > right) - (left < right);
}

static GTreeNode *first_ending_after(const struct ranges *ranges, uint64_t offset)
{
    const struct range probe = {.end = offset};

    return ranges->tree ? g_tree_upper_bound(ranges->tree, &probe) : NULL;
}

static struct range *range_at(GTreeNode *node)
{
    return node ? g_tree_node_key(node) : NULL;
}

const struct range *ranges_next(const struct ranges *ranges, uint64_t offset)
{
    return range_at(first_ending_after(ranges, offset));
}

static struct range clip(const struct range *range, uint64_t start, uint64_t end)
{
    struct range part = *range;

    part.start = MAX(range->start, start);
    part.end = MIN(range->end, end);
    if (range_has_data(range))
        part.skip += (uint32_t)(part.start - range->start);
    return part;
}

/* The blocks that the range at `node` touches and its neighbours do not. */
static uint64_t blocks_of_its_own(GTreeNode *node)
{
    const struct range *range = range_at(node);
    const struct range *before = range_at(g_tree_node_previous(node));
    const struct range *after = range_at(g_tree_node_next(node));
    uint64_t first = range->start / RANGE_BLOCK_SIZE;
    uint64_t end = (range->end - 1) / RANGE_BLOCK_SIZE + 1;

    if (before)
        first = MAX(first, (before->end - 1) / RANGE_BLOCK_SIZE + 1);
    if (after)
        end = MIN(end, after->start / RANGE_BLOCK_SIZE);
    return end > first ? end - first : 0;
}

static uint64_t whole_blocks(const struct range *range)
{
    uint64_t first = (range->start + RANGE_BLOCK_SIZE - 1) / RANGE_BLOCK_SIZE;
    uint64_t end = range->end / RANGE_BLOCK_SIZE;

    return end > first ? end - first : 0;
}

static void clear_range(void *range)
{
    mirror_release(((struct range *)range)->mirror);
}

static void free_range(void *range)
{
    clear_range(range);
    g_free(range);
}

static void insert(struct ranges *ranges, struct range range)
{
    if (range.start >= range.end)
        return;
    if (!ranges->tree)
        ranges->tree = g_tree_new_full(compare_ends, NULL, free_range, NULL);
    mirror_hold(range.mirror);
    GTreeNode *node = g_tree_insert_node(ranges->tree, g_memdup2(&range, sizeof range), NULL);
    ranges->blocks += blocks_of_its_own(node);
    if (range_has_data(&range))
        ranges->data_bytes += range.end - range.start;
    else
        ranges->empty_blocks += whole_blocks(&range);
}

/* The caller clears the result. */
static struct range extract(struct ranges *ranges, GTreeNode *node)
{
    struct range range = *range_at(node);

    ranges->blocks -= blocks_of_its_own(node);
    if (range_has_data(&range))
        ranges->data_bytes -= range.end - range.start;
    else
        ranges->empty_blocks -= whole_blocks(&range);
    mirror_hold(range.mirror);
    g_tree_remove(ranges->tree, &range);
    return range;
}

void ranges_erase(struct ranges *ranges, uint64_t start, uint64_t end)
{
    GTreeNode *node;

    while (start < end && (node = first_ending_after(ranges, start)) &&
           range_at(node)->start < end) {
        struct range cut = extract(ranges, node);

        insert(ranges, clip(&cut, 0, start));
        insert(ranges, clip(&cut, end, UINT64_MAX));
        clear_range(&cut);
    }
}

void ranges_put(struct ranges *ranges, const struct range *range)
{
    ranges_erase(ranges, range->start, range->end);
    insert(ranges, *range);
}

void ranges_clear(struct ranges *ranges)
{
    if (ranges->tree)
        g_tree_unref(ranges->tree);
    *ranges = (struct ranges){0};
}

unsigned ranges_count(const struct ranges *ranges)
{
    return ranges->tree ? (unsigned)g_tree_nnodes(ranges->tree) : 0;
}

GArray *ranges_copy(const struct ranges *ranges, uint64_t start, uint64_t end)
{
    GArray *copy = g_array_new(FALSE, FALSE, sizeof(struct range));

    g_array_set_clear_func(copy, clear_range);
    for (GTreeNode *node = first_ending_after(ranges, start); node && range_at(node)->start < end;
         node = g_tree_node_next(node)) {
        struct range part = clip(range_at(node), start, end);

        mirror_hold(part.mirror);
        g_array_append_val(copy, part);
    }
    return copy;
}

void ranges_drop_mirrors(struct ranges *ranges)
{
    for (GTreeNode *node = first_ending_after(ranges, 0); node; node = g_tree_node_next(node))
        if (!range_is_held(range_at(node)))
            g_clear_pointer(&range_at(node)->mirror, mirror_release);
}

void ranges_seal(struct ranges *ranges)
{
    for (GTreeNode *node = first_ending_after(ranges, 0); node; node = g_tree_node_next(node))
        range_at(node)->sealed = true;
}

void ranges_erase_sealed(struct ranges *ranges)
{
    struct ranges kept = {0};

    for (GTreeNode *node = first_ending_after(ranges, 0); node; node = g_tree_node_next(node))
        if (!range_at(node)->sealed)
            insert(&kept, *range_at(node));
    ranges_clear(ranges);
    *ranges = kept;
}
