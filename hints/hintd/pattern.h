/* Tells how a file was read. Pure. */
#ifndef EXCES_HINTD_PATTERN_H
#define EXCES_HINTD_PATTERN_H

#include "hintd/run.h"
#include "policy/hint.h"

/*
 * HINT_SEQUENTIAL, HINT_LOOP or HINT_RANDOM, for a file with at least one span. Passes may have
 * holes, where the kernel had pages cached. A glance at a small part of a file is random, so that
 * only that part is fetched.
 */
enum hint_pattern pattern_of(const struct run_file *file);

#endif
