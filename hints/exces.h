/*
 * libexces: tell an EXCES mount how files will be used. See libexces(3).
 *
 * The functions are thread-safe and keep no state. They return 0 or a negative errno, which is
 * -ENOTSUP for a file that is not on an EXCES mount. Hints are advice: failures may be ignored.
 */
#ifndef EXCES_H
#define EXCES_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define EXCES_CLUSTERS_MAX  1024
#define EXCES_FOLLOWERS_MAX 8

enum exces_pattern {
    EXCES_SEQUENTIAL = 1, /* read once, from start to end */
    EXCES_LOOP,           /* read from start to end, over and over */
    EXCES_RANDOM,
    EXCES_WRITE,  /* will be written */
    EXCES_CREATE, /* will be created */
};

/* A hot part of a file that is read at random. */
struct exces_cluster {
    uint64_t offset;
    uint64_t length;
    double probability; /* of an access falling here, from 0 to 1 */
    uint32_t follower_count;
    uint32_t followers[EXCES_FOLLOWERS_MAX]; /* indexes of clusters that follow within a minute */
};

/* Only `pattern` is needed; 0 in any other field means unknown. */
struct exces_hint {
    enum exces_pattern pattern;
    uint64_t first_access_ms; /* from now */
    uint64_t last_access_ms;
    uint64_t bytes;                       /* to be written, for EXCES_WRITE and EXCES_CREATE */
    const struct exces_cluster *clusters; /* for EXCES_RANDOM */
    uint32_t cluster_count;
};

/* Stores a hint and puts it in force. For EXCES_CREATE, name the file to come or its directory. */
int exces_hint_fd(int fd, const struct exces_hint *hint);
int exces_hint_path(const char *path, const struct exces_hint *hint);

/* Removes the caller's hints for the file. It is no error if there are none. */
int exces_unhint_fd(int fd);
int exces_unhint_path(const char *path);

#ifdef __cplusplus
}
#endif

#endif
