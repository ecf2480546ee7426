/* The exces-hintd that the mount option learn=yes starts. Nothing ever waits for its work. */
#ifndef EXCES_FUSE_LEARNER_H
#define EXCES_FUSE_LEARNER_H

#include "control/server.h"

struct learner;

/* Starts the exces-hintd beside this program, or else the one in PATH. A failure is only logged. */
struct learner *learner_start(const struct control_server *control, const char *mountpoint);

/* Kills it, as it holds nothing that must be saved. Call after unmounting. `learner` may be NULL.
 */
void learner_stop(struct learner *learner);

#endif
