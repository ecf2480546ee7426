/* What /proc says about the leader of a process group. */
#ifndef EXCES_ENGINE_ADVICE_LEADER_H
#define EXCES_ENGINE_ADVICE_LEADER_H

#include "hintdb/record.h"

/* Longer command lines are cut. */
#define LEADER_ARGUMENTS_MAX 4096

struct leader {
    struct program *program; /* the caller's, with no uid; NULL if it is gone or unreadable */
    int64_t start;           /* on the steady clock; 0 if unknown */
    bool may_change;         /* it has been forked and has not finished an exec */
};

/* May block for as long as the leader waits for a page, so it is called with no lock. */
struct leader leader_read(pid_t group);

/* Whether the group has any process left. Never blocks. */
bool leader_group_exists(pid_t group);

#endif
