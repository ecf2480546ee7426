/* Where the bytes of one file are. Thread-safe; never touches a disk. */
#ifndef EXCES_ENGINE_RESIDENCY_H
#define EXCES_ENGINE_RESIDENCY_H

#include "engine/advice/advice.h"

/* No byte counts twice, but for `pinned`. What is left of `size` is holes that the disk lacks. */
struct residency {
    uint64_t size;
    uint64_t dirty;
    uint64_t on_flash;
    uint64_t pinned; /* of `on_flash` */
    uint64_t in_ram; /* and not on flash */
    uint64_t uncached;
    bool is_pending; /* its data or attributes differ from the disk's */
};

/* Fails with -EINVAL unless it is a regular file, and with -EACCES unless `asker` may read it. */
int residency_of(struct engine *engine, const struct adviser *asker, uint64_t id,
                 struct residency *residency);

#endif
