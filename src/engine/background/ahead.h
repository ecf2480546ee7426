/*
 * What is cached before anyone reads it: streams, hints and pins. Called with the lock, which these
 * keep. Nothing here wakes a disk by itself, except just in time for a hint or a stream.
 */
#ifndef EXCES_ENGINE_BACKGROUND_AHEAD_H
#define EXCES_ENGINE_BACKGROUND_AHEAD_H

#include "engine/core/state.h"
#include "policy/hint.h"

/*
 * Puts a hint in force, with its times counted from `start` on the steady clock. For HINT_CREATE,
 * `node` is the directory.
 */
void ahead_disclose(struct engine *engine, struct node *node, const struct hint *hint,
                    int64_t start);
bool ahead_has_hint(const struct engine *engine, const struct node *node);
void ahead_withdraw(struct engine *engine, uint64_t id);

/* Makes these files and directories, an array of uint64_t ids, all that is pinned. */
void ahead_set_pins(struct engine *engine, const GArray *ids);

#endif
