/* The runs under way, and the finished ones that wait for analysis. Bounded, and pure. */
#ifndef EXCES_HINTD_BACKLOG_H
#define EXCES_HINTD_BACKLOG_H

#include "hintd/run.h"

/* Beyond these, the run that has been quiet or waiting for longest goes. */
#define BACKLOG_LIVE_MAX    256
#define BACKLOG_WAITING_MAX 64
#define BACKLOG_BYTES_MAX   (32 << 20)

struct backlog;

struct backlog *backlog_create(int64_t min_run);
void backlog_destroy(struct backlog *backlog);
void backlog_clear(struct backlog *backlog);

/* Copies `program`, which is any text. False, changing nothing, if the run is under way already. */
bool backlog_begin(struct backlog *backlog, uint64_t id, const char *program, int64_t start);

/* Ignores a run that is not under way. */
void backlog_note(struct backlog *backlog, uint64_t id, const struct access *access);

/* Whether the run was under way and is worth learning from, and so waits now. */
bool backlog_end(struct backlog *backlog, uint64_t id, int64_t end);

unsigned backlog_waiting(const struct backlog *backlog);

/* The run that has waited longest, or NULL. The caller destroys it and frees `*program`. */
struct run *backlog_take(struct backlog *backlog, char **program);

#endif
