#include "base/thread.h"

#include <glib.h>
#include <signal.h>
#include <stdlib.h>

#include "base/log.h"

void thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t previous;

    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &previous);
    int rc = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    if (rc != 0) {
        log_error("cannot start the %s thread: %s", name, strerror(rc));
        abort();
    }
    pthread_setname_np(*thread, name);
}
