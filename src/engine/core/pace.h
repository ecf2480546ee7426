/* Keeps a device working while a writer goes on, so that little is left for the fsync. */
#ifndef EXCES_ENGINE_CORE_PACE_H
#define EXCES_ENGINE_CORE_PACE_H

#include "engine/core/request.h"

/*
 * After file data went to the journal. If the flash turns out far slower than a disk that spins
 * anyway, the writes that follow go to that. May let the lock go.
 */
void pace_journal(struct request *request);

/* After bulk data went to [start, end) of `fd` on the disk. Called without the lock. */
void pace_disk(struct request *request, int fd, uint64_t start, uint64_t end);

#endif
