/*
 * How RAM is shared. Pending changes have an allowance of their own, and beyond it the first claim
 * on `ram_size`. Mirrors of dirty data have the second. Clean extents take what is left, less what
 * the policy needs beyond 0.1% of the cache's size, as it does for very many small files.
 */
#ifndef EXCES_ENGINE_CORE_MEMORY_H
#define EXCES_ENGINE_CORE_MEMORY_H

#include "engine/core/state.h"

/* The bytes that a node with a delta takes at the height of its drain, mirrors aside. */
uint64_t memory_cost_of(const struct node *node);

/* Whether pending changes take so much that a drain is due; and that more must wait for it. */
bool memory_is_tight(const struct spindle *spindle);
bool memory_is_spent(const struct spindle *spindle);

/* Call it when any of those has grown or shrunk. */
void memory_share(struct engine *engine);

/*
 * Gives the system what any of those has freed, if that is much. The allocator would keep it for
 * the thread that had it. May let the lock go.
 */
void memory_give_back(struct engine *engine);

/* Gives up mirrors whose room pending changes have taken. Not while changes are paused. */
void memory_shed_mirrors(struct spindle *spindle);

#endif
