/*
 * What the disk holds: nodes (nodes.h), names (names.h) and cached extents (extents.h).
 *
 *   C1  The database describes the disk alone. Pending changes are deltas on nodes in RAM.
 *   C2  A directory's names count only once it was listed in the current epoch. Every mount is a
 *       new epoch, so nothing stored earlier is trusted before it is compared with the disk.
 *   C3  Extents belong to the version of a file that its stamp names, and go when that does.
 *   C4  The database may be thrown away at any time. Nodes in RAM keep their ids and homes.
 *
 * The caller serialises all calls. They may read and write flash, never the disk.
 */
#ifndef EXCES_CATALOG_CATALOG_H
#define EXCES_CATALOG_CATALOG_H

#include "base/error.h"
#include "catalog/db.h"
#include "policy/policy.h"
#include "store/ram.h"
#include "store/store.h"

struct catalog_config {
    const char *dir; /* on flash; NULL keeps everything in RAM */
    int dir_fd;
    uint64_t flash_size; /* for the database and the store together */
    uint64_t ram_size;
    struct policy_config policy;
};

struct catalog {
    struct db db;
    char *path; /* NULL while the database is in RAM */
    uint64_t flash_size;
    bool rebuilt; /* damage has already cost one database in this mount */
    uint64_t epoch;
    uint64_t cookie_seed;
    uint64_t next_id;
    bool has_strays;

    GHashTable *by_id; /* the nodes in RAM */
    GHashTable *by_inode;
    GArray *spent_fds; /* left by freed nodes, to be closed while the disk is awake */

    struct ram *ram;
    struct store *store; /* NULL without flash */
    bool store_failed;   /* it is no longer written to */
    struct policy *policy;
    uint64_t store_limit; /* what the database leaves for the store's files */
    uint64_t capacity;    /* of that, what the policy may fill; the rest is room to tidy in */
    uint64_t stored_bytes;
    uint64_t stored_count;
};

/* Fails, touching nothing, if a newer release wrote the catalog in `dir`. */
int catalog_check_version(const char *dir, struct error *error);

/* Cannot fail: what flash cannot provide is done in RAM. */
struct catalog *catalog_open(const struct catalog_config *config);

/* Frees every node. The caller has closed their descriptors. */
void catalog_close(struct catalog *catalog);

/* Commits if enough has changed, and rebuilds after an error. Call it between operations. */
void catalog_maintain(struct catalog *catalog);
void catalog_commit(struct catalog *catalog);

/* Makes every directory count as unlisted. */
void catalog_new_epoch(struct catalog *catalog);

/* Whether the database is so near its limit that only names in demand should be added. */
bool catalog_is_crowded(struct catalog *catalog);

bool catalog_is_full(struct catalog *catalog);

/* Starts an empty database if this one is full. */
void catalog_make_room(struct catalog *catalog);

/* Gives flash back to other users of it. False if the store had nothing left to give. */
bool catalog_shrink(struct catalog *catalog);

uint64_t catalog_flash_used(struct catalog *catalog);

#endif
