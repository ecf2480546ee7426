/* Builds one journal record, which takes effect whole or not at all. For ROUTE_JOURNAL. */
#ifndef EXCES_ENGINE_CORE_CHANGE_H
#define EXCES_ENGINE_CORE_CHANGE_H

#include "engine/core/request.h"

struct change {
    struct request *request;
    struct timespec now;
    GByteArray *ops;
    GPtrArray *introduced; /* nodes, held */
    uint64_t subject;
    int error;
};

/* Call route_choose first, and keep the lock until change_commit. */
void change_begin(struct change *change, struct request *request);

/* Adds an operation on `node`, introducing the node to the journal if need be. */
void change_add(struct change *change, struct node *node, struct op op);

/* Gives the node `attr` with a new ctime. The disk lacks `fields` of it. */
void change_attr(struct change *change, struct node *node, struct attr attr, unsigned fields);

/* Either node may be NULL. */
void change_entry(struct change *change, struct node *dir, const char *name, struct node *was,
                  struct node *shown);

/* Gives a directory a new mtime, and `subdirs` more subdirectories. */
void change_dir(struct change *change, struct node *dir, int subdirs);

/* These append and apply the change, letting the lock go meanwhile. They may return RETRY. */
int change_commit(struct change *change);
int change_commit_write(struct change *change, struct node *node, struct slice data,
                        uint64_t offset);

#endif
