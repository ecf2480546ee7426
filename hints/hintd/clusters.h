/* Finds the hot parts of a file that is read at random, and their order. Pure. */
#ifndef EXCES_HINTD_CLUSTERS_H
#define EXCES_HINTD_CLUSTERS_H

#include "hintd/run.h"
#include "policy/hint.h"

/*
 * An array of at most HINT_CLUSTERS_MAX struct hint_cluster, in order of offset, apart from each
 * other and made of whole extents. Empty if that many cannot account for half of the reads.
 */
GArray *clusters_find(const struct run_file *file);

#endif
