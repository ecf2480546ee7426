/* Whether the machine is plugged in, through libudev. Only the kernel's events cause a look. */
#ifndef EXCES_HINTD_MAINS_H
#define EXCES_HINTD_MAINS_H

#include <stdbool.h>

struct mains;

/* Never fails. Where events are refused it warns, and every mains_present looks afresh. */
struct mains *mains_open(void);
void mains_close(struct mains *mains);

/* Readable when mains_update is due, or -1. */
int mains_fd(const struct mains *mains);
void mains_update(struct mains *mains);

/* True also for a machine that has no battery of its own. */
bool mains_present(struct mains *mains);

#endif
