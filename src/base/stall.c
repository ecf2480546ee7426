#include "base/stall.h"

static _Thread_local struct {
    void (*observer)(void *context);
    void *context;
} this_thread;

void stall_set_observer(void (*observer)(void *context), void *context)
{
    this_thread.observer = observer;
    this_thread.context = context;
}

void stall_announce(void)
{
    if (this_thread.observer)
        this_thread.observer(this_thread.context);
}
