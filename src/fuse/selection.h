/* The paths of pin= and the patterns of exclude=, from how they are typed to the engine's form. */
#ifndef EXCES_FUSE_SELECTION_H
#define EXCES_FUSE_SELECTION_H

#include "engine/engine.h"

struct selection;

struct selection *selection_new(void);
void selection_free(struct selection *selection);

/* These return false for what could never match. */
bool selection_add_pin(struct selection *selection, const char *path);
bool selection_add_exclusion(struct selection *selection, const char *pattern);

/* Names a directory, such as MOUNTPOINT, that stands for the top of the mount in a full path. */
void selection_add_top(struct selection *selection, const char *dir);

/* Fills in `config`, which then points into `selection`. */
void selection_finish(struct selection *selection, struct engine_config *config);

#endif
