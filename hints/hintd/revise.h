/*
 * Weighs a new run against a program's stored hints. The trace lacks whatever the kernel had
 * cached, so seeing less than before is no proof that the program now reads less. Pure.
 */
#ifndef EXCES_HINTD_REVISE_H
#define EXCES_HINTD_REVISE_H

#include "hintd/lesson.h"

/* The lesson to store, or NULL if the stored one should stay as it is. */
GArray *revise_lesson(const GArray *stored, const GArray *seen);

#endif
