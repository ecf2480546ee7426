/*
 * When the disks of one SOURCE woke and why, and how long they rested. Pure, and not locked.
 *
 * `uptime` is any clock in nanoseconds that never goes back and stands still during a suspend.
 * A disk is known by its `place`: where it begins beneath SOURCE, or "" for SOURCE's own.
 */
#ifndef EXCES_HISTORY_HISTORY_H
#define EXCES_HISTORY_HISTORY_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "disk/cause.h"

#define HISTORY_SPELLS_MAX 1000

/* Class n holds the idle periods from 2^n seconds to twice that; the last has no upper end. */
#define HISTORY_IDLE_CLASSES 18

/* From a wake, or a mount, to the next wake of that disk or the end of what is known. */
struct spell {
    uint64_t id;    /* rises from 1, across mounts */
    int64_t date;   /* nanoseconds since 1970 */
    int64_t awake;  /* nanoseconds, so far */
    int64_t asleep; /* after that */
    char *place;
    char *device;
    enum cause cause;
    char *operation;
    pid_t pid;     /* 0 if no process asked */
    uid_t uid;     /* of that process */
    char *process; /* its name, or NULL */
    char *path;    /* relative to the top of the mount, or NULL */
};

struct history_disk {
    char *place;
    uint64_t idle_periods[HISTORY_IDLE_CLASSES];

    /* Of this mount alone. */
    struct spell *current; /* NULL if the disk is not part of it */
    bool is_asleep;
    int64_t awake;
    int64_t asleep;
};

struct history {
    GPtrArray *spells; /* of struct spell, by id */
    GPtrArray *disks;  /* of struct history_disk */
    int64_t uptime;    /* up to which the durations are counted */
};

struct history *history_create(void);
void history_destroy(struct history *history);

/* Adds the disk if it is new. */
struct history_disk *history_disk(struct history *history, const char *place);

/* That of the latest spell, or 0. */
uint64_t history_last_id(const struct history *history);

/* Counts the time that has passed. Call it before noting a change or reading a duration. */
void history_advance(struct history *history, int64_t uptime);

/* Begins a spell with a copy of `wake`, less its id and durations. The oldest may have to go. */
void history_note_wake(struct history *history, const struct spell *wake);

void history_note_stop(struct history *history, const char *place);

/* The disk was needed after `idle` nanoseconds, whether or not it had been stopped. */
void history_note_idle(struct history *history, const char *place, int64_t idle);

/* The idle periods of this mount's disks, and the spells with ids above `after`. */
struct history *history_copy(const struct history *history, uint64_t after);

/* Appends a copy of a spell that has ended, as it is. */
struct spell *history_append(struct history *history, const struct spell *spell);

#endif
