/* Which processes call exec, from the kernel's process connector. */
#ifndef EXCES_HINTD_EXECS_H
#define EXCES_HINTD_EXECS_H

#include <sys/types.h>

/*
 * Returns a descriptor to poll, or a negative errno. A kernel may also accept and then stay silent,
 * as it does in a container, and it drops events under load: none of them can be relied on.
 */
int execs_open(void);
void execs_close(int fd);

/* The next process that has called exec, or 0 if there is none for now. Does not wait. */
pid_t execs_next(int fd);

#endif
