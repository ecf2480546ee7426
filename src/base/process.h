/* What /proc says about a process. This never waits for a page or touches a disk. */
#ifndef EXCES_BASE_PROCESS_H
#define EXCES_BASE_PROCESS_H

#include <sys/types.h>

/* The process that a thread belongs to; `thread` itself if it has gone. */
pid_t process_of_thread(pid_t thread);

/* At most 15 bytes, as in ps(1); NULL if it has gone. Free it with g_free. */
char *process_name(pid_t pid);

#endif
