#include "engine/drain/checkpoint.h"

#include "engine/core/locate.h"
#include "engine/core/logbook.h"
#include "engine/core/memory.h"
#include "engine/core/pending.h"
#include "engine/core/route.h"

struct checkpoint {
    struct spindle *spindle;
    GByteArray *ops;
    GHashTable *introduced; /* nodes */
    GHashTable *copied;     /* mirrors of the pieces that were written out whole */
    GHashTable *files;      /* numbers of the journal files that hold pending data */
};

static void add(struct checkpoint *checkpoint, struct op op)
{
    op_encode(checkpoint->ops, &op);
}

/* Introduces a node after the directories above it. */
static void introduce(struct checkpoint *checkpoint, struct node *node)
{
    g_autoptr(GPtrArray) chain = g_ptr_array_new();

    if (g_hash_table_contains(checkpoint->introduced, node))
        return;
    if (node_is_on_disk(node))
        g_free(names_disk_path(checkpoint->spindle->catalog, node));
    for (; node && g_hash_table_add(checkpoint->introduced, node); node = node->home)
        g_ptr_array_add(chain, node);
    for (unsigned i = chain->len; i-- > 0;) {
        pending_add(checkpoint->spindle, chain->pdata[i]);
        add(checkpoint, pending_introduction(chain->pdata[i]));
    }
}

static void add_copy(struct checkpoint *checkpoint, const struct piece *piece)
{
    struct mirror *copy = copies_find(journal_copies(checkpoint->spindle->journal), piece);

    if (copy && g_hash_table_add(checkpoint->copied, copy))
        add(checkpoint, (struct op){.kind = OP_COPY,
                                    .piece = *piece,
                                    .value = {mirror_data(copy), piece->length}});
    mirror_release(copy);
}

static void add_ranges(struct checkpoint *checkpoint, const struct node *node,
                       const struct ranges *ranges, enum op_kind kind_without_data)
{
    for (const struct range *range = ranges_next(ranges, 0); range;
         range = ranges_next(ranges, range->end)) {
        if (range_is_held(range))
            continue;
        if (range_has_data(range))
            add_copy(checkpoint, &range->piece);
        add(checkpoint, (struct op){.kind = range_has_data(range) ? OP_PIECE : kind_without_data,
                                    .node = node->id,
                                    .offset = range->start,
                                    .length = range->end - range->start,
                                    .number = range->skip,
                                    .piece = range->piece});
        g_hash_table_add(checkpoint->files, GUINT_TO_POINTER(range->piece.segment));
    }
}

static void add_entries(struct checkpoint *checkpoint, struct node *dir)
{
    struct catalog *catalog = checkpoint->spindle->catalog;

    for (GTreeNode *at = delta_entries_after(dir->delta, 0); at; at = g_tree_node_next(at)) {
        const struct delta_entry *entry = g_tree_node_key(at);

        if (entry->on_disk)
            introduce(checkpoint, nodes_peek(catalog, entry->on_disk));
        if (entry->shown)
            introduce(checkpoint, nodes_peek(catalog, entry->shown));
        add(checkpoint, (struct op){.kind = OP_ENTRY,
                                    .node = dir->id,
                                    .name = entry->name,
                                    .other = entry->shown,
                                    .number = entry->on_disk});
    }
}

static void add_changes(struct checkpoint *checkpoint, struct node *node)
{
    const struct delta *delta = node->delta;

    introduce(checkpoint, node);
    if (delta->floor <= INT64_MAX)
        add(checkpoint, (struct op){.kind = OP_TRUNCATE, .node = node->id, .offset = delta->floor});
    add_ranges(checkpoint, node, &delta->data, OP_HOLE);
    add_ranges(checkpoint, node, &delta->reserved, OP_RESERVE);
    if (delta->xattrs) {
        GHashTableIter iterator;
        void *name;

        g_hash_table_iter_init(&iterator, delta->xattrs);
        while (g_hash_table_iter_next(&iterator, &name, NULL))
            add(checkpoint, pending_xattr_op(node, node->xattrs, name));
    }
    add(checkpoint,
        (struct op){
            .kind = OP_ATTR, .node = node->id, .attr = node->attr, .number = delta->fields});
    add_entries(checkpoint, node);
}

/* A hard link may have lost its home to the drain while its next name is only pending removal. */
static void find_homes(struct spindle *spindle, struct node *dir)
{
    for (GTreeNode *at = delta_entries_after(dir->delta, 0); at; at = g_tree_node_next(at)) {
        const struct delta_entry *entry = g_tree_node_key(at);
        struct node *node = nodes_peek(spindle->catalog, entry->on_disk);

        if (node && !node->home)
            node_set_home(spindle->catalog, node, dir, entry->name);
    }
}

static bool is_worth_keeping(const struct node *node)
{
    bool unborn = !node_is_on_disk(node) && node->attr.nlink == 0 &&
                  (node->lookups == 0 || !S_ISREG(node->attr.mode));

    return delta_has_changes(node->delta) && !unborn;
}

static void drop_delta(struct spindle *spindle, struct node *node)
{
    uint32_t links = node->delta->disk_links;
    struct node *dir = node_is_dir(node) ? node : node->home;

    /* A change behind the mount came after the drain's last look, and no other drain will look. */
    if (dir && (int64_t)node->delta->seen_ctime > (int64_t)node->stamp.ctime)
        locate_unlist(spindle, dir);
    pending_remove(spindle, node);
    /* The count that was shown may include names that a conflict has cancelled since. */
    if (links == 0 || links == node->attr.nlink || node->gone)
        return;
    node->attr.nlink = links;
    node_save(spindle->catalog, node);
    engine_notify_node(spindle->engine, node, false);
}

/* Returns the set of journal files that are still needed. */
static GHashTable *write_pending(struct spindle *spindle)
{
    /* Data that a durable checkpoint refers to is taken to be durable too. */
    engine_unlock(spindle->engine);
    journal_sync(spindle->journal);
    engine_lock(spindle->engine);

    struct checkpoint checkpoint = {spindle, g_byte_array_new(), g_hash_table_new(NULL, NULL),
                                    g_hash_table_new(NULL, NULL), g_hash_table_new(NULL, NULL)};
    GPtrArray *nodes = pending_hold_all(spindle);

    /* An anchor that changes from here on may be too late for this checkpoint. */
    spindle->pending.unrecorded = false;
    for (unsigned i = 0; i < nodes->len; i++) {
        find_homes(spindle, nodes->pdata[i]);
        engine_breathe(spindle->engine, i);
    }
    for (unsigned i = 0; i < nodes->len; i++) {
        if (is_worth_keeping(nodes->pdata[i]))
            add_changes(&checkpoint, nodes->pdata[i]);
        engine_breathe(spindle->engine, i);
    }
    for (unsigned i = 0; i < nodes->len; i++) {
        if (!g_hash_table_contains(checkpoint.introduced, nodes->pdata[i]))
            drop_delta(spindle, nodes->pdata[i]);
        node_release(spindle->catalog, nodes->pdata[i]);
        engine_breathe(spindle->engine, i);
    }
    g_ptr_array_unref(nodes);

    if (g_hash_table_size(checkpoint.copied) == 0) {
        copies_strand_all(journal_copies(spindle->journal));
        copies_drop_stranded(journal_copies(spindle->journal));
    }
    g_hash_table_unref(checkpoint.copied);
    memory_share(spindle->engine);
    logbook_checkpoint(spindle, (struct slice){checkpoint.ops->data, checkpoint.ops->len});
    g_byte_array_unref(checkpoint.ops);
    g_hash_table_unref(checkpoint.introduced);
    return checkpoint.files;
}

void checkpoint_write(struct spindle *spindle)
{
    g_hash_table_unref(write_pending(spindle));
}

void checkpoint_and_resume(struct spindle *spindle)
{
    g_autoptr(GHashTable) needed = write_pending(spindle);

    route_resume(spindle);
    engine_unlock(spindle->engine);
    journal_trim(spindle->journal, needed);
    journal_claim_spare(spindle->journal);
    engine_lock(spindle->engine);
}
