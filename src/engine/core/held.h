/*
 * Write classes: data that stays in RAM, out of the journal, until its file is closed or its writer
 * exits. It is a dirty range whose only copy is its mirror. A file that is deleted in time never
 * wears the flash.
 */
#ifndef EXCES_ENGINE_CORE_HELD_H
#define EXCES_ENGINE_CORE_HELD_H

#include "engine/core/request.h"

/* How long a writer's data may be held. */
struct write_class {
    bool until_exit;
    bool by_program; /* whatever the file's name */
    pid_t pid;       /* whose exit ends the hold in any case */
};

/* What the writer's program says. Reads /proc, so it is called without the lock. */
struct write_class held_classify(const struct engine *engine, pid_t writer);

/*
 * Takes a write into RAM, after route_choose has chosen the journal. Returns 1 if it did, 0 if the
 * write must be journalled, or RETRY.
 */
int held_write(struct request *request, struct node *node, struct write_class class,
               struct slice data, uint64_t offset);

/* Moves what is held of a file to the journal. Returns 0, RETRY or an error. */
int held_commit(struct request *request, struct node *node);
bool held_has_file(const struct engine *engine, const struct node *node);
bool held_ends_on_close(const struct engine *engine, const struct node *node);

/* Commits the files whose writers have exited. Lets the lock go. Returns whether any are left. */
bool held_commit_exited(struct engine *engine);

#endif
