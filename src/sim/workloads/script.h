/* For writing a workload as what programs do. Seeded, so that it comes out the same each time. */
#ifndef EXCES_SIM_WORKLOADS_SCRIPT_H
#define EXCES_SIM_WORKLOADS_SCRIPT_H

#include "base/clock.h"
#include "base/extent.h"
#include "sim/workload.h"

#define MB      UINT64_C(1000000)
#define MINUTES (60 * SECOND)
#define HOURS   (60 * MINUTES)

struct script {
    struct workload *workload;
    int64_t now;     /* set it back to run programs side by side */
    uint64_t memory; /* the kernel's page cache, which keeps reads from the mount; may be 0 */
    GRand *random;
    GArray *files;
};

/* Numbered in a row. */
struct files {
    uint64_t first;
    unsigned count;
};

/* The caller gets the workload from script_finish, which ends it at the latest `now`. */
void script_begin(struct script *script);
struct workload *script_finish(struct script *script);

void script_disk(struct script *script, unsigned disk, const struct profile *profile,
                 int64_t timeout);
uint64_t script_file(struct script *script, unsigned disk, uint64_t size);
uint64_t script_size(const struct script *script, uint64_t file);

/* Of sizes that are log-normal, or alike; and that sum to `bytes`. */
struct files script_tree(struct script *script, unsigned disk, unsigned count, uint64_t bytes);
struct files script_series(struct script *script, unsigned disk, unsigned count, uint64_t bytes);

/* Uniform in [least, most). */
int64_t script_between(struct script *script, int64_t least, int64_t most);

/* The file of rank r comes with a chance in proportion to 1/r. */
uint64_t script_popular(struct script *script, struct files files);

/* These take no time. */
void script_read(struct script *script, uint64_t file, uint64_t offset, uint64_t length);
void script_write(struct script *script, uint64_t file, uint64_t offset, uint64_t length);
void script_append(struct script *script, uint64_t file, uint64_t length);
void script_read_all(struct script *script, uint64_t file);
uint64_t script_create(struct script *script, unsigned disk, uint64_t size);
void script_delete(struct script *script, uint64_t file);
void script_sync(struct script *script, unsigned disk);
void script_hint(struct script *script, uint64_t file, struct hint hint);

/* Reads [offset, end) at `rate` bytes a second. */
void script_stream(struct script *script, uint64_t file, uint64_t offset, uint64_t end,
                   double rate);

#endif
