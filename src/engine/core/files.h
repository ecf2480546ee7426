/* Descriptors for the data of files on the disk, kept open for a while. */
#ifndef EXCES_ENGINE_CORE_FILES_H
#define EXCES_ENGINE_CORE_FILES_H

#include "engine/core/request.h"

/*
 * Returns a descriptor of the kind FD_READ or FD_WRITE, valid until files_put. If none is open it
 * takes the turn, and lets the lock go meanwhile. May return RETRY.
 */
int files_get(struct request *request, struct node *node, enum node_fd kind);
void files_put(struct node *node);

/* Closes the descriptors of freed nodes and, with `idle_too`, those not in use. Lets the lock go.
 */
void files_close(struct request *request, bool idle_too);

/* Closes every descriptor, at unmount. */
void files_close_all(struct request *request);

#endif
