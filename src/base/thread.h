#ifndef EXCES_BASE_THREAD_H
#define EXCES_BASE_THREAD_H

#include <pthread.h>

/* Starts a named thread that receives no signals. Aborts if the system has none to give. */
void thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);

#endif
