#include "engine/core/pending.h"

#include "base/xattrs.h"
#include "engine/core/memory.h"

#define SECTOR_SIZE 512

/* Directory growth and block maps, allowed for each thing in a delta. */
#define METADATA_ALLOWANCE 288

struct pending_space pending_space(const struct spindle *spindle, uint64_t volume)
{
    const struct pending_space *space = g_hash_table_lookup(spindle->pending.spaces, &volume);

    return space ? *space : (struct pending_space){.volume = volume};
}

static uint64_t written_bytes(const struct delta *delta)
{
    return (delta->data.blocks - delta->data.empty_blocks) * RANGE_BLOCK_SIZE;
}

uint64_t pending_blocks(const struct node *node)
{
    const struct delta *delta = node->delta;

    if (!delta || !(delta->fields & FIELD_DATA))
        return node->attr.blocks;
    uint64_t kept = node->attr.blocks * SECTOR_SIZE;
    if (delta->floor <= node->stamp.size)
        kept = MIN(kept, round_up(delta->floor, RANGE_BLOCK_SIZE));
    kept -= MIN(kept, delta->data.empty_blocks * RANGE_BLOCK_SIZE);
    uint64_t reserved = delta->reserved.blocks * RANGE_BLOCK_SIZE;
    /* Where new ranges overlap old blocks is unknown, but a file is no fuller than it is long. */
    uint64_t most = MAX(round_up(node->attr.size, RANGE_BLOCK_SIZE), MAX(kept, reserved));
    return MIN(kept + reserved + written_bytes(delta), most) / SECTOR_SIZE;
}

static void count(struct spindle *spindle, const struct node *node, int64_t sign)
{
    const struct delta *delta = node->delta;

    if (!delta)
        return;
    struct pending_space *space = g_hash_table_lookup(spindle->pending.spaces, &node->stamp.volume);
    if (!space) {
        space = g_new0(struct pending_space, 1);
        space->volume = node->stamp.volume;
        g_hash_table_insert(spindle->pending.spaces, &space->volume, space);
    }
    bool is_new = !node_is_on_disk(node);
    uint64_t entries = delta->entries ? (uint64_t)g_tree_nnodes(delta->entries) : 0;
    uint64_t weight = delta_weight(delta);
    uint64_t peak = written_bytes(delta) + delta->reserved.blocks * RANGE_BLOCK_SIZE +
                    entries * METADATA_ALLOWANCE + (delta->xattrs ? RANGE_BLOCK_SIZE : 0) +
                    (is_new && !S_ISREG(node->attr.mode) ? RANGE_BLOCK_SIZE : 0);
    int64_t after = node->attr.nlink > 0 ? (int64_t)pending_blocks(node) : 0;
    int64_t before = is_new ? 0 : (int64_t)node->attr.blocks;

    spindle->pending.dirty_bytes += (uint64_t)sign * delta->data.data_bytes;
    spindle->pending.count += (uint64_t)sign * (entries + (delta->fields || weight > entries));
    spindle->pending.weight += (uint64_t)sign * (weight + 1);
    spindle->pending.memory += (uint64_t)sign * memory_cost_of(node);
    space->peak_bytes += sign * (int64_t)peak;
    space->net_bytes += sign * (after - before) * SECTOR_SIZE;
    space->new_files += sign * is_new;
}

void pending_count(struct spindle *spindle, const struct node *node)
{
    count(spindle, node, 1);
}

void pending_uncount(struct spindle *spindle, const struct node *node)
{
    count(spindle, node, -1);
}

void pending_add(struct spindle *spindle, struct node *node)
{
    if (node->delta)
        return;
    node->delta = delta_create();
    g_hash_table_add(spindle->pending.nodes, node_hold(node));
    pending_count(spindle, node);
}

void pending_remove(struct spindle *spindle, struct node *node)
{
    pending_uncount(spindle, node);
    g_clear_pointer(&node->delta, delta_destroy);
    g_hash_table_remove(spindle->pending.nodes, node);
    node_release(spindle->catalog, node);
}

void pending_drop_if_unborn(struct spindle *spindle, struct node *node)
{
    if (node->delta && !node->delta->sealed && !node_is_on_disk(node) && node->attr.nlink == 0 &&
        node->lookups == 0)
        pending_remove(spindle, node);
}

GPtrArray *pending_hold_all(struct spindle *spindle)
{
    GPtrArray *nodes = g_ptr_array_sized_new(g_hash_table_size(spindle->pending.nodes));
    GHashTableIter iterator;
    void *node;

    g_hash_table_iter_init(&iterator, spindle->pending.nodes);
    while (g_hash_table_iter_next(&iterator, &node, NULL))
        g_ptr_array_add(nodes, node_hold(node));
    return nodes;
}

void pending_release_all(struct spindle *spindle, GPtrArray *nodes)
{
    for (unsigned i = 0; i < nodes->len; i++) {
        node_release(spindle->catalog, nodes->pdata[i]);
        catalog_maintain(spindle->catalog);
    }
    g_ptr_array_unref(nodes);
}

bool pending_is_empty(const struct spindle *spindle)
{
    return g_hash_table_size(spindle->pending.nodes) == 0 && !spindle->drain.plan;
}

struct op pending_introduction(const struct node *node)
{
    struct op op = {.node = node->id, .attr = node->attr, .stamp = node->stamp, .name = ""};

    op.kind = node_is_on_disk(node) ? OP_ANCHOR : OP_CREATE;
    if (node->home) {
        op.other = node->home->id;
        op.name = node->home_name;
    }
    if (node->target)
        op.value = (struct slice){node->target, strlen(node->target)};
    return op;
}

struct op pending_xattr_op(const struct node *node, GBytes *set, const char *name)
{
    struct op op = {.node = node->id, .name = name};

    op.kind = xattrs_find(set, name, &op.value) ? OP_XATTR : OP_NO_XATTR;
    return op;
}

/* The journal may refer only to nodes that it has introduced. */
static struct node *find(struct spindle *spindle, uint64_t id)
{
    struct node *node = nodes_peek(spindle->catalog, id);

    return node && node->delta ? node : NULL;
}

static bool introduce(struct spindle *spindle, const struct op *op)
{
    struct catalog *catalog = spindle->catalog;
    struct node *node = nodes_peek(catalog, op->node);
    struct node *home = find(spindle, op->other);
    bool is_root = op->node == spindle->top_id;

    if (op->node == 0 || (op->other != 0 && (is_root || !home || !node_is_dir(home))) ||
        (is_root && (op->kind != OP_ANCHOR || !S_ISDIR(op->attr.mode))))
        return false;
    node = node ? node_hold(node) : nodes_create(catalog, op->node, &op->attr, &op->stamp);
    node->is_top |= is_root;
    if (!node->delta) {
        node->attr = op->attr;
        node_set_stamp(catalog, node, &op->stamp);
        if (S_ISLNK(op->attr.mode) && op->kind == OP_CREATE && !node->target)
            node->target = g_strndup(op->value.data, op->value.length);
        if (home && !node->parent)
            node->parent = home->id;
        pending_add(spindle, node);
    }
    node->delta->unanchored = false;
    bool placed = !home || node_set_home(catalog, node, home, op->name);
    node_release(catalog, node);
    return placed;
}

static bool change_entry(struct spindle *spindle, struct node *dir, const struct op *op)
{
    struct node *shown = find(spindle, op->other);

    if (!node_is_dir(dir) || (op->other != 0 && !shown) || op->other == spindle->top_id ||
        (op->number != 0 && !find(spindle, op->number)) || op->number == spindle->top_id)
        return false;
    if (shown) {
        shown->parent = dir->id;
        g_free(shown->delta->latest_name);
        shown->delta->latest_name = g_strdup(op->name);
    }
    delta_change_entry(dir->delta, names_cookie(spindle->catalog, op->name), op->name, op->number,
                       op->other);
    return true;
}

static bool change(struct spindle *spindle, struct node *node, const struct op *op)
{
    switch (op->kind) {
    case OP_ENTRY:
        return change_entry(spindle, node, op);
    case OP_ATTR: {
        uint64_t blocks = node->attr.blocks;

        if ((op->attr.mode ^ node->attr.mode) & S_IFMT ||
            (op->number & FIELD_DATA && !S_ISREG(node->attr.mode)))
            return false;
        node->attr = op->attr;
        node->attr.blocks = blocks;
        delta_change_fields(node->delta, (unsigned)op->number);
        return true;
    }
    case OP_XATTR:
    case OP_NO_XATTR:
        xattrs_assign(&node->xattrs, op->name, op->kind == OP_XATTR ? &op->value : NULL);
        delta_change_xattr(node->delta, op->name);
        return true;
    default:
        if (!S_ISREG(node->attr.mode) || op->offset > (uint64_t)INT64_MAX - op->piece.length)
            return false;
        delta_change_data(node->delta, op);
        if (op->kind == OP_WRITE) {
            node->attr.size = MAX(node->attr.size, op->offset + op->piece.length);
            node->attr.mtime = node->attr.ctime = op->time;
            delta_change_fields(node->delta, FIELD_MTIME);
        }
        return true;
    }
}

bool pending_apply(struct spindle *spindle, const struct op *op)
{
    if (spindle->pending.since == NEVER) {
        spindle->pending.since = clock_now();
        engine_wake(&spindle->epoch.worker);
    }
    if (op->kind == OP_ANCHOR || op->kind == OP_CREATE)
        return introduce(spindle, op);
    struct node *node = find(spindle, op->node);
    if (!node)
        return false;
    pending_uncount(spindle, node);
    bool applied = change(spindle, node, op);
    pending_count(spindle, node);
    return applied;
}
