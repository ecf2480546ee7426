/*
 * Decides how long to poll for the next request before sleeping. A program that works through many
 * files sends it within microseconds. Where polling keeps finding nothing, it is tried ever more
 * rarely, so a mount in light use spends next to no CPU on it, and an idle one none.
 */
#ifndef EXCES_FUSE_LOOKOUT_H
#define EXCES_FUSE_LOOKOUT_H

#include <stdbool.h>
#include <stdint.h>

struct lookout {
    bool is_useless; /* with one CPU, the sender cannot run meanwhile */
    bool is_polling;
    int64_t until;
    unsigned polls; /* in this wait */
    unsigned doubt;
    unsigned rests; /* waits to be slept through before the next try */
};

void lookout_init(struct lookout *lookout);

/* These bracket the wait for one request. */
void lookout_begin(struct lookout *lookout);
bool lookout_goes_on(struct lookout *lookout);
void lookout_end(struct lookout *lookout);

#endif
