/* The directory on flash that holds one cache, and the locks that keep it to one process. */
#ifndef EXCES_ECD_CACHE_DIR_H
#define EXCES_ECD_CACHE_DIR_H

#include <glib.h>
#include <stdbool.h>
#include <sys/types.h>

#include "base/error.h"
#include "ecd/label.h"

/* Everything lives in this subdirectory, so the user's own files beside it are left alone. */
#define CACHE_DIR_NAME "exces-cache"

struct cache_dir {
    char *parent;
    char *path; /* of the subdirectory */
    int fd;
    int lock_fd;
    struct label label; /* all zeros if the cache is new or its identity is damaged */
};

/*
 * Opens and locks the cache in `parent`; with `create`, makes what is missing. Refuses a cache
 * that is mounted, and waits for one whose last mount is still draining.
 */
int cache_dir_open(const char *parent, bool create, struct cache_dir **opened, struct error *error);
void cache_dir_close(struct cache_dir *cache);

/* From now on a newcomer waits for the cache instead of being refused. */
void cache_dir_note_unmounted(struct cache_dir *cache);

/*
 * Each disk keeps its label and its journal in a directory of the cache: SOURCE's own disk, with a
 * `key` of 0, in the cache's own. Returns a new descriptor of it, creating it if need be.
 */
int cache_dir_open_disk(const struct cache_dir *cache, uint64_t key);
int cache_dir_read_label(int disk_dir, struct label *label);

/* Does nothing if the label already says so. */
int cache_dir_write_label(int disk_dir, const struct label *label);

/* The keys of the further disks, as an array of uint64_t. */
GArray *cache_dir_list_disks(const struct cache_dir *cache);

/* Bytes that the cache could take: what it holds and what is free beside it. */
uint64_t cache_dir_room(const struct cache_dir *cache);

/* Whether the cache lies on the same physical disk as the filesystem on `device`. */
bool cache_dir_shares_disk(const struct cache_dir *cache, dev_t device);

#endif
