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

struct power_state power_get(struct disk *disk);

/* Notes that something other than the gate is using the disk. Calls `on_wake` if it slept. */
void power_note_use(struct disk *disk, const char *cause);

/* The caller has synced the disk and stopped all background work on it. */
void power_standby(struct disk *disk);

#endif
