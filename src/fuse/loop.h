/*
 * The threads that serve requests. Waking a thread costs several times what a hit does, and
 * libfuse's own loop wakes another one for every request. Here one thread, the reader, takes them
 * all, and polls for the next for a moment before it sleeps. While it serves one that might
 * wait, the kernel is set to wake a standby for any that arrives, and that one becomes the reader.
 * So a request that waits keeps its thread and holds up no other.
 *
 * Amid a flow (flow.h) even that is put off, until a request turns to a device or the flow stops.
 */
#ifndef EXCES_FUSE_LOOP_H
#define EXCES_FUSE_LOOP_H

#include <fuse_lowlevel.h>

struct loop;

/* For a mounted session. Returns 0 or a negative errno. */
int loop_create(struct fuse_session *session, struct loop **created);
void loop_free(struct loop *loop);

/* Serves until the mount is gone or loop_stop, and until every request taken is answered. */
int loop_run(struct loop *loop);

/* Thread-safe. */
void loop_stop(struct loop *loop);

#endif
