/* Keeps the catalog in step with the disk: the background scan, and the watcher's news. */
#ifndef EXCES_ENGINE_BACKGROUND_SCAN_H
#define EXCES_ENGINE_BACKGROUND_SCAN_H

#include "engine/core/request.h"

/* The scan's thread, given a spindle. */
void *scan_run(void *argument);

/* Whether directories are waiting to be listed. */
bool scan_has_work(struct spindle *spindle);

/* Has the directories that the watcher cannot cover compared with the disk. */
void scan_queue_unwatched(struct spindle *spindle);

/* Takes in all that the watcher has seen. Lets the lock go; keeps the turn if it has it. */
void scan_take_news(struct request *request);

/*
 * Goes before a drain, which would take a file that was moved behind the mount for removed. If one
 * with pending changes is missing, scans until it is found. Lets the lock go. Not for the scan's
 * thread.
 */
void scan_follow_moves(struct spindle *spindle);

#endif
