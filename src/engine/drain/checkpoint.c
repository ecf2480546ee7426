#include "engine/drain/checkpoint.h"

#include "engine/core/pending.h"
#include "engine/core/route.h"

struct checkpoint {
    struct engine *engine;
    GByteArray *ops;
    GHashTable *introduced; /* nodes */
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
        g_free(names_disk_path(checkpoint->engine->catalog, node));
    for (; node && g_hash_table_add(checkpoint->introduced, node); node = node->home)
        g_ptr_array_add(chain, node);
    for (unsigned i = chain->len; i-- > 0;) {
        pending_add(checkpoint->engine, chain->pdata[i]);
        add(checkpoint, pending_introduction(chain->pdata[i]));
    }
}

static void add_ranges(struct checkpoint *checkpoint, const struct node *node,
                       const struct ranges *ranges, enum op_kind kind_without_data)
{
    for (const struct range *range = ranges_next(ranges, 0); range;
         range = ranges_next(ranges, range->end)) {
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
    struct catalog *catalog = checkpoint->engine->catalog;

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
static void find_homes(struct engine *engine, struct node *dir)
{
    for (GTreeNode *at = delta_entries_after(dir->delta, 0); at; at = g_tree_node_next(at)) {
        const struct delta_entry *entry = g_tree_node_key(at);
        struct node *node = nodes_peek(engine->catalog, entry->on_disk);

        if (node && !node->home)
            node_set_home(engine->catalog, node, dir, entry->name);
    }
}

static bool is_worth_keeping(const struct node *node)
{
    bool unborn = !node_is_on_disk(node) && node->attr.nlink == 0 &&
                  (node->lookups == 0 || !S_ISREG(node->attr.mode));

    return delta_has_changes(node->delta) && !unborn;
}

/* Returns the set of journal files that are still needed. */
static GHashTable *write_pending(struct engine *engine)
{
    /* Data that a durable checkpoint refers to is taken to be durable too. */
    engine_unlock(engine);
    journal_sync(engine->journal);
    engine_lock(engine);

    struct checkpoint checkpoint = {engine, g_byte_array_new(), g_hash_table_new(NULL, NULL),
                                    g_hash_table_new(NULL, NULL)};
    GPtrArray *nodes = pending_hold_all(engine);

    for (unsigned i = 0; i < nodes->len; i++)
        find_homes(engine, nodes->pdata[i]);
    for (unsigned i = 0; i < nodes->len; i++)
        if (is_worth_keeping(nodes->pdata[i]))
            add_changes(&checkpoint, nodes->pdata[i]);
    for (unsigned i = 0; i < nodes->len; i++)
        if (!g_hash_table_contains(checkpoint.introduced, nodes->pdata[i]))
            pending_remove(engine, nodes->pdata[i]);
    pending_release_all(engine, nodes);

    journal_checkpoint(engine->journal, (struct slice){checkpoint.ops->data, checkpoint.ops->len});
    engine->pending.unrecorded = false;
    g_byte_array_unref(checkpoint.ops);
    g_hash_table_unref(checkpoint.introduced);
    return checkpoint.files;
}

void checkpoint_write(struct engine *engine)
{
    g_hash_table_unref(write_pending(engine));
}

void checkpoint_and_resume(struct engine *engine)
{
    g_autoptr(GHashTable) needed = write_pending(engine);

    route_resume(engine);
    engine_unlock(engine);
    journal_trim(engine->journal, needed);
    journal_claim_spare(engine->journal);
    engine_lock(engine);
}
