/*
 * What the finder sleeps on: block uevents, the mount table and the enrolments. It has no timer and
 * reads no disk. A source that cannot be opened is warned of and left out.
 */
#ifndef EXCES_ECD_EVENTS_H
#define EXCES_ECD_EVENTS_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct events;

struct removal {
    dev_t device;
    uint64_t sequence; /* see blockdev_sequence; 0 if the uevent did not say */
};

/* With a NULL `state_dir` it does not watch the enrolments. */
struct events *events_open(const char *state_dir);
void events_close(struct events *events);

/*
 * Returns once something may have changed, and says whether the enrolments did. Appends a struct
 * removal for each block device that was removed.
 */
bool events_wait(struct events *events, GArray *removals);

/* Makes the current or the next wait return. Thread-safe. */
void events_interrupt(struct events *events);

#endif
