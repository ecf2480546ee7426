/*
 * SOURCE in a mergerfs pool. A sync of the pool does not reach its branches, where a rename would
 * stay in RAM after a flush, and a late commit would wake a disk.
 */
#ifndef EXCES_DISK_POOL_H
#define EXCES_DISK_POOL_H

#include <glib.h>
#include <stdint.h>

/*
 * A descriptor for each branch of that mount; NULL unless it is a pool. The array closes them.
 * Call it before the daemon mounts, as that may cover the way to them.
 */
GArray *pool_open_branches(uint64_t mount_id);

#endif
