/*
 * Picks the enrolled flash out of the mount table. A filesystem is read only if its UUID or, where
 * udevd does not know that, its outline is an enrolled one, and then once each time it is mounted:
 * any other may lie on a sleeping disk. A survey serves one thread at a time.
 */
#ifndef EXCES_ECD_SURVEY_H
#define EXCES_ECD_SURVEY_H

#include "ecd/enrolment.h"

struct survey;

struct sighting {
    char *enrolment_id;
    char *dir;
    char *mount_key;
    dev_t device;
};

/* Takes over an array from enrolment_list. */
struct survey *survey_create(GArray *enrolments);
void survey_destroy(struct survey *survey);

/* An array of struct sighting that frees its contents. */
GArray *survey_run(struct survey *survey, const GArray *mounts);

#endif
