/* Advice on how one file will be used. The form is that of Papathanasiou and Scott's hints. */
#ifndef EXCES_POLICY_HINT_H
#define EXCES_POLICY_HINT_H

#include <stdint.h>

#define HINT_TIME_UNKNOWN  (-1)
#define HINT_CLUSTERS_MAX  1024
#define HINT_FOLLOWERS_MAX 8

/* The values are stored. */
enum hint_pattern {
    HINT_SEQUENTIAL = 1, /* read once, from start to end */
    HINT_LOOP,           /* read from start to end, over and over */
    HINT_RANDOM,
    HINT_WRITE,  /* will be written */
    HINT_CREATE, /* will be created */
};

struct hint_cluster {
    uint64_t offset;
    uint64_t length;
    double probability; /* of an access falling here */
    uint32_t follower_count;
    uint32_t followers[HINT_FOLLOWERS_MAX]; /* indexes of clusters that follow within a minute */
};

struct hint {
    enum hint_pattern pattern;
    int64_t first_access; /* nanoseconds from the hint's disclosure, or the program's start */
    int64_t last_access;
    uint64_t bytes; /* to be written, for HINT_WRITE and HINT_CREATE; 0 if unknown */
    const struct hint_cluster *clusters; /* for HINT_RANDOM; none means anywhere */
    uint32_t cluster_count;
};

#endif
