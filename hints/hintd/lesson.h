/* A lesson is all of one program's hints, as an array of struct file_hint. Pure. */
#ifndef EXCES_HINTD_LESSON_H
#define EXCES_HINTD_LESSON_H

#include "hintd/run.h"
#include "policy/hint.h"

/* The most that the daemon stores for a program, and what fits well in one request. */
#define LESSON_HINTS_MAX    20000
#define LESSON_CLUSTERS_MAX 16384

struct file_hint {
    char *path;
    struct hint hint;
};

/* An empty lesson. The array frees its contents. */
GArray *lesson_create(void);

/* Copies the path and the clusters. */
void lesson_add(GArray *lesson, const char *path, const struct hint *hint);

/* Drops hints from the front until the limits are kept. */
void lesson_trim(GArray *lesson);

/* A hint for each file's reads and one for its changes, the file used longest ago first. */
GArray *lesson_of_run(const struct run *run);

#endif
