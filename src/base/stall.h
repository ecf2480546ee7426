/* Lets a thread that others depend on learn that it is about to wait for a device. */
#ifndef EXCES_BASE_STALL_H
#define EXCES_BASE_STALL_H

/* For the calling thread. The observer may be called with any lock held, and must not wait. */
void stall_set_observer(void (*observer)(void *context), void *context);

void stall_announce(void);

#endif
