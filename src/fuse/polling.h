/*
 * Decides how long to poll for the next request before sleeping. A program that works through many
 * files sends it within microseconds. Where polling keeps finding nothing, it is tried ever more
 * rarely, so a mount in light use spends next to no CPU on it, and an idle one none.
 */
#ifndef EXCES_FUSE_POLLING_H
#define EXCES_FUSE_POLLING_H

#include <stdbool.h>
#include <stdint.h>

struct polling {
    bool is_useless; /* with one CPU, the sender cannot run meanwhile */
    bool is_on;
    int64_t until;
    unsigned polls; /* in this wait */
    unsigned doubt;
    unsigned rests; /* waits to be slept through before the next try */
};

void polling_init(struct polling *polling);

/* These bracket the wait for one request. */
void polling_begin(struct polling *polling);
bool polling_goes_on(struct polling *polling);
void polling_end(struct polling *polling);

#endif
