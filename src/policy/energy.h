/* The energy model: joules from times and bytes. Nothing here is measured. */
#ifndef EXCES_POLICY_ENERGY_H
#define EXCES_POLICY_ENERGY_H

#include "policy/profile.h"

struct flash_profile {
    double active_watts;
    double standby_watts;
    double read_rate; /* bytes a second */
    double write_rate;
};

/* The USB stick of the SmartSaver paper (5.1). */
extern const struct flash_profile usb_flash;

struct disk_usage {
    int64_t elapsed;
    int64_t spinning; /* of that, at speed: between the end of a spin-up and the start of a stop */
    int64_t busy;     /* of that, seeking or transferring */
    uint64_t spin_ups;
    uint64_t stops;
};

double energy_of_disk(const struct profile *profile, struct disk_usage usage);
double energy_of_flash(const struct flash_profile *flash, uint64_t bytes_read,
                       uint64_t bytes_written, int64_t elapsed);

/* What these take beyond standing by for as long. */
double energy_of_cycle(const struct profile *profile); /* one stop and one spin-up */
double energy_of_idling(const struct profile *profile, int64_t time);
double energy_of_working(const struct profile *profile, int64_t time);

#endif
