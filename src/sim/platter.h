/* A simulated disk's mechanics: when it spins, how long requests take, and what that adds up to. */
#ifndef EXCES_SIM_PLATTER_H
#define EXCES_SIM_PLATTER_H

#include "base/extent.h"
#include "sim/sim.h"

/* Zeros and a profile are a disk in standby. Instants may lie in the future. */
struct platter {
    const struct profile *profile;
    bool spins;
    int64_t ready_at; /* the end of the last spin-up or stop */
    int64_t free_at;  /* the end of all queued work */
    uint64_t head_file;
    uint64_t head_offset;
    struct disk_usage usage;
    int64_t idle;
    int64_t unusable_idle;
};

/* Starts it if it stands still. */
void platter_start(struct platter *platter, int64_t now);

/* At `now`, when it must be free. */
void platter_stop(struct platter *platter, int64_t now);

/* How long a request takes from where the head is, which it moves. */
int64_t platter_seek(struct platter *platter, uint64_t file, uint64_t offset, uint64_t length);

/* Queues work on a disk that was started, and returns its end. Urgent work goes first. */
int64_t platter_work(struct platter *platter, int64_t duration, bool is_urgent, int64_t now);

/* Adds its part to `result`, whose `elapsed` is set. */
void platter_account(struct platter *platter, struct sim_result *result);

#endif
