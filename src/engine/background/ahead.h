/*
 * What is cached before anyone reads it: streams, hints and pins. Called with the lock, which these
 * keep unless they say otherwise. Nothing here wakes a disk by itself, except just in time for a
 * hint or a stream.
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

/* After each read that succeeded. */
void ahead_note_read(struct spindle *spindle, const struct node *node, uint64_t offset,
                     uint64_t length);

/* The disk has woken, for whatever reason, or is about to stop: everything is fetched now. */
void ahead_begin_burst(struct spindle *spindle);
void ahead_note_stop(struct spindle *spindle, bool predicted);

/*
 * For the epoch's thread: starts the disk in time for the next need, and has its lookout say if
 * it may stop early. May let the lock go. Returns when to call it again at the latest.
 */
int64_t ahead_look(struct spindle *spindle);

/* For the reconfigurator's thread, when `ahead.wanted`: fetches what is planned. Lets the lock go.
 */
void ahead_run(struct spindle *spindle);

#endif
