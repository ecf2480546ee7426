/* What one process group did in the mount, in bounded memory. Pure. */
#ifndef EXCES_HINTD_RUN_H
#define EXCES_HINTD_RUN_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Beyond these, the file that was used longest ago goes, or the older half of a file's spans. */
#define RUN_FILES_MAX  16384
#define RUN_BYTES_MAX  (8 << 20)
#define FILE_SPANS_MAX 8192

#define RUN_MOMENTS_NEEDED 3

enum access_kind {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_CREATE,
};

/* Bytes that were accessed front to back between two instants. */
struct span {
    uint64_t offset;
    uint64_t length;
    int64_t first;
    int64_t last;
};

struct access {
    enum access_kind kind;
    const char *path;
    uint64_t size; /* of the file */
    struct span span;
};

/* Empty while first > last. */
struct period {
    int64_t first;
    int64_t last;
};

struct run_file {
    char *path;
    uint64_t size;
    GArray *spans; /* of struct span: the reads, joined where one goes on from another */
    struct period read;
    struct period changed;
    uint64_t bytes_written;
    bool created;
    GList link; /* in the run's `files` */
};

/* For others to read only. */
struct run {
    int64_t start;
    int64_t min_run;
    struct period active;
    int64_t moments[RUN_MOMENTS_NEEDED]; /* of activity, more than a twelfth of min_run apart */
    unsigned moment_count;
    GQueue files; /* the one used longest ago first */
    GHashTable *by_path;
    size_t bytes; /* of memory, roughly */
};

struct run *run_create(int64_t start, int64_t min_run);
void run_destroy(struct run *run);

/* Accesses come in order of their first instants. */
void run_note(struct run *run, const struct access *access);

/* Whether the run lasted min_run, and spread its accesses over half of that or more. */
bool run_is_worth_learning(const struct run *run, int64_t end);

#endif
