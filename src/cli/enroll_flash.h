/* The work of `exces enroll FLASH_DIR SOURCE`. */
#ifndef EXCES_CLI_ENROLL_FLASH_H
#define EXCES_CLI_ENROLL_FLASH_H

#include "ecd/enrolment.h"

/*
 * Marks the flash and records it, keeping the id and the cache of an earlier enrolment there. The
 * caller clears `enrolment`, also after a failure. May leave the process in a mount namespace of
 * its own.
 */
int enroll_flash(const char *state_dir, const char *flash_dir, const char *source,
                 struct enrolment *enrolment, struct error *error);

#endif
