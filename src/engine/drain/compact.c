#include "engine/drain/compact.h"

#include "engine/core/contents.h"
#include "engine/core/memory.h"
#include "engine/core/pending.h"
#include "engine/core/route.h"
#include "engine/drain/checkpoint.h"

/* Changes wait while data is moved, so little is. */
#define MOVE_BYTES_MAX (16 * MIB)

/* About what a checkpoint takes for one thing in a delta. */
#define BYTES_PER_WEIGHT 160

/* Any fuller, and the next compaction would follow too soon to be worth the flash's wear. */
#define ENOUGH_PERCENT 55

struct usage {
    uint32_t file;
    uint64_t live;
};

struct move {
    struct node *node;
    struct range range;
};

static void for_each_piece(GPtrArray *nodes,
                           void (*visit)(void *, struct node *, const struct range *),
                           void *context)
{
    for (unsigned i = 0; i < nodes->len; i++) {
        struct node *node = nodes->pdata[i];

        for (const struct range *range = ranges_next(&node->delta->data, 0); range;
             range = ranges_next(&node->delta->data, range->end))
            if (range_has_data(range) && !range_is_held(range))
                visit(context, node, range);
    }
}

static void count_live(void *usages, struct node *node, const struct range *range)
{
    void *key = GUINT_TO_POINTER(range->piece.segment);
    struct usage *usage = g_hash_table_lookup(usages, key);

    (void)node;
    if (!usage) {
        usage = g_new0(struct usage, 1);
        usage->file = range->piece.segment;
        g_hash_table_insert(usages, key, usage);
    }
    usage->live += range->end - range->start + RECORD_HEADER_SIZE;
}

static int emptiest_first(const void *a, const void *b)
{
    uint64_t left = ((const struct usage *)a)->live;
    uint64_t right = ((const struct usage *)b)->live;

    return (left > right) - (left < right);
}

/* Leaves in `usages` the files to empty, and returns the journal's size once they are gone. */
static uint64_t choose_files(struct spindle *spindle, GHashTable *usages)
{
    g_autoptr(GList) all = g_list_sort(g_hash_table_get_values(usages), emptiest_first);
    unsigned percent = journal_percent_full(spindle->journal, 0);
    uint64_t budget = MIN(spindle->journal_limit / 100 * (99 - MIN(percent, 99)), MOVE_BYTES_MAX);
    uint64_t size = spindle->pending.weight * BYTES_PER_WEIGHT;

    for (GList *at = all; at; at = at->next) {
        const struct usage *usage = at->data;

        if (usage->live <= budget) {
            budget -= usage->live;
            size += usage->live;
        } else {
            size += journal_file_size(spindle->journal, usage->file);
            g_hash_table_remove(usages, GUINT_TO_POINTER(usage->file));
        }
    }
    return size;
}

struct move_list {
    GHashTable *files;
    GArray *moves;
};

static void list_move(void *context, struct node *node, const struct range *range)
{
    struct move_list *list = context;
    struct move move = {node, *range};

    if (g_hash_table_contains(list->files, GUINT_TO_POINTER(range->piece.segment)))
        g_array_append_val(list->moves, move);
}

/* The copies carry no operation: they count only once the checkpoint refers to them. */
static void move_pieces(struct spindle *spindle, GArray *moves)
{
    g_autofree void *data = g_malloc(PIECE_SIZE_MAX);

    for (unsigned i = 0; i < moves->len; i++) {
        struct move *move = &g_array_index(moves, struct move, i);
        struct record record = {.payload = {data, move->range.end - move->range.start},
                                .subject = move->node->id};

        engine_unlock(spindle->engine);
        bool copied = contents_read_range(spindle, &move->range, data) == 0 &&
                      journal_append(spindle->journal, &record, 1) == 0;
        engine_lock(spindle->engine);
        if (copied && move->node->delta) {
            move->range.piece = record.piece;
            move->range.skip = 0;
            ranges_erase(&move->node->delta->data, move->range.start, move->range.end);
            move->range.mirror = mirror_create(&spindle->engine->mirrors, record.payload);
            ranges_put(&move->node->delta->data, &move->range);
            mirror_release(move->range.mirror);
        }
    }
}

bool compact_journal(struct spindle *spindle)
{
    if (spindle->drain.plan || !route_can_journal(spindle) || memory_is_tight(spindle))
        return false;
    route_pause(spindle);
    GPtrArray *nodes = pending_hold_all(spindle);
    g_autoptr(GHashTable) usages = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    g_autoptr(GArray) moves = g_array_new(FALSE, FALSE, sizeof(struct move));

    for_each_piece(nodes, count_live, usages);
    bool worthwhile = choose_files(spindle, usages) <= spindle->journal_limit / 5 * 2;
    if (worthwhile) {
        for_each_piece(nodes, list_move, &(struct move_list){usages, moves});
        journal_start_file(spindle->journal);
        move_pieces(spindle, moves);
    }
    pending_release_all(spindle, nodes);
    if (worthwhile)
        checkpoint_and_resume(spindle);
    else
        route_resume(spindle);
    return worthwhile && journal_percent_full(spindle->journal, 0) <= ENOUGH_PERCENT;
}
