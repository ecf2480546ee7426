#ifndef EXCES_ENGINE_DRAIN_COMPACT_H
#define EXCES_ENGINE_DRAIN_COMPACT_H

#include "engine/core/state.h"

/*
 * Makes room in the journal without the disk, by dropping what was overwritten or deleted. Returns
 * false if that does not make enough. Called by the thread that drains; lets the lock go.
 */
bool compact_journal(struct spindle *spindle);

#endif
