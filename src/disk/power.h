/*
 * Whether the disk spins. The state is tracked from the calls that pass the gate: any of them wakes
 * a sleeping disk. Thread-safe; nothing here touches the disk or blocks.
 */
#ifndef EXCES_DISK_POWER_H
#define EXCES_DISK_POWER_H

#include "disk/disk.h"

struct power_state {
    bool asleep;
    int64_t since;       /* when it last woke or fell asleep */
    int64_t last_demand; /* of the last call that was not background work; now, while one runs */
    uint64_t spin_ups;
    uint64_t calls;        /* that have passed the gate */
    uint64_t idle_periods; /* pauses of a second or more between demands */
    int64_t last_idle;     /* the length of the latest */
};

/* `on_wake` runs in the thread that woke the disk, with no lock held. Set it before any thread. */
void power_listen(struct disk *disk, void (*on_wake)(void *context), void *context);

/* For the record. `stopped` runs within power_standby; the others like `on_wake`, and before it. */
struct power_observer {
    void (*woke)(void *context, const struct errand *errand, const char *path);
    void (*stopped)(void *context);
    void (*idled)(void *context, int64_t idle); /* a pause of a second or more has ended */
    void *context;
};

/* All zeros for none. No other thread may be using the disk. */
void power_observe(struct disk *disk, struct power_observer observer);

struct power_state power_get(struct disk *disk);

/* Notes that something other than the gate is using the disk. Calls `on_wake` if it slept. */
void power_note_use(struct disk *disk, enum cause cause, const char *operation);

/* The caller has synced the disk and stopped all background work on it. */
void power_standby(struct disk *disk);

#endif
