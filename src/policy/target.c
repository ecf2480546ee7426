#include "policy/target.h"

void target_init(struct target *target, size_t block_size, bool (*reclaim)(struct target *))
{
    target->block_size = block_size;
    target->reclaim = reclaim;
    target->blocks = g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL);
}

void target_clear(struct target *target)
{
    while (target->reclaim(target))
        continue;
    g_hash_table_unref(target->blocks);
}

void *target_find(const struct target *target, struct extent_key key)
{
    return g_hash_table_lookup(target->blocks, &key);
}

void *target_add(struct target *target, struct extent_key key, uint32_t bytes)
{
    struct block *block = g_malloc0(target->block_size);

    *block = (struct block){.key = key, .gap_link.data = block, .bytes = bytes};
    g_hash_table_add(target->blocks, block);
    return block;
}

/* `sign` is 1 or -1. */
static void count(struct target *target, struct block *block, int sign)
{
    uint64_t change = (uint64_t)(sign * (int64_t)block->bytes);
    GQueue *gap = block->wanted ? &target->missing : &target->surplus;

    target->wanted_bytes += block->wanted ? change : 0;
    target->stored_bytes += block->stored ? change : 0;
    target->stored_count += block->stored ? (uint64_t)sign : 0;
    target->missing_bytes += block->wanted && !block->stored ? change : 0;
    if (block->wanted != block->stored)
        (sign > 0 ? g_queue_push_tail_link : g_queue_unlink)(gap, &block->gap_link);
}

void target_update(struct target *target, struct block *block, bool wanted, bool stored,
                   uint32_t bytes)
{
    count(target, block, -1);
    block->wanted = wanted;
    block->stored = stored;
    block->bytes = bytes;
    count(target, block, 1);
}

void target_want(struct target *target, struct block *block)
{
    target_update(target, block, true, block->stored, block->bytes);
}

void target_remove(struct target *target, struct block *block)
{
    count(target, block, -1);
    g_hash_table_remove(target->blocks, block);
}

void target_drop(struct target *target, struct block *block)
{
    if (block->stored)
        target_update(target, block, false, true, block->bytes);
    else
        target_remove(target, block);
}

void target_make_room(struct target *target, uint64_t room)
{
    while (target->wanted_bytes + room > target->capacity && target->reclaim(target))
        continue;
}

void target_set_capacity(struct policy *policy, uint64_t capacity)
{
    target_of(policy)->capacity = capacity;
    target_make_room(target_of(policy), 0);
}

enum policy_standing target_standing(struct policy *policy, struct extent_key key)
{
    const struct block *block = target_find(target_of(policy), key);

    if (!block)
        return POLICY_UNKNOWN;
    return block->stored ? POLICY_STORED : POLICY_TRACKED;
}

void target_note_evicted(struct policy *policy, struct extent_key key)
{
    struct target *target = target_of(policy);
    struct block *block = target_find(target, key);

    if (block && block->wanted)
        target_update(target, block, true, false, block->bytes);
    else if (block && block->stored)
        target_remove(target, block);
}

void target_note_emptied(struct policy *policy)
{
    GList *blocks = g_hash_table_get_keys(target_of(policy)->blocks);

    for (const GList *link = blocks; link; link = link->next)
        target_note_evicted(policy, ((struct block *)link->data)->key);
    g_list_free(blocks);
}

bool target_has_plan(struct policy *policy)
{
    const struct target *target = target_of(policy);

    return target->missing.length > 0 || target->stored_bytes > target->capacity;
}

void target_make_plan(struct policy *policy, int64_t now G_GNUC_UNUSED, struct policy_plan *plan)
{
    const struct target *target = target_of(policy);
    uint64_t bytes = target->stored_bytes + target->missing_bytes;

    for (const GList *link = target->missing.tail; link; link = link->prev)
        g_array_append_val(plan->incoming, ((struct block *)link->data)->key);
    for (const GList *link = target->surplus.head; link && bytes > target->capacity;
         link = link->next) {
        const struct block *block = link->data;

        g_array_append_val(plan->outgoing, block->key);
        bytes -= block->bytes;
    }
}

bool target_pick_victim(struct policy *policy, struct extent_key *key)
{
    struct target *target = target_of(policy);

    while (target->surplus.length == 0 && target->stored_count > 0)
        target->reclaim(target);
    const struct block *victim = g_queue_peek_head(&target->surplus);
    if (victim)
        *key = victim->key;
    return victim != NULL;
}
