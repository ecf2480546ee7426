#include "catalog/catalog.h"

#include <errno.h>

#include "base/checksum.h"
#include "base/log.h"
#include "catalog/checked_vfs.h"
#include "catalog/extents.h"
#include "catalog/nodes.h"

#define FILE_NAME "catalog.db"

/* Without flash the database takes RAM, so it is kept small. */
#define RAM_DATABASE_LIMIT (48 * MIB)

/* The most pages that changing one row can be expected to dirty, its index included. */
#define PAGES_PER_CHANGE 6

/* For the identity file, the directories, and files rounded up to whole blocks. */
#define OVERHEAD_BYTES (256 * KIB)

static uint64_t log_limit(const struct catalog *catalog)
{
    return CLAMP(catalog->flash_size / 24, MIB, 32 * MIB);
}

static uint64_t database_limit(const struct catalog *catalog)
{
    return catalog->path ? MIN(catalog->flash_size / 2, 4 * GIB - MIB) : RAM_DATABASE_LIMIT;
}

static uint64_t minus(uint64_t from, uint64_t amount)
{
    return from > amount ? from - amount : 0;
}

/* Names matter more than data: the store gets whatever the database leaves. */
static void share_flash(struct catalog *catalog)
{
    uint64_t unused;
    uint32_t segment;

    if (!catalog->store)
        return;
    uint64_t database = catalog->path ? db_size(&catalog->db) + log_limit(catalog) : 0;
    catalog->store_limit =
        minus(catalog->flash_size, database + OVERHEAD_BYTES + catalog->flash_size / 256);
    catalog->capacity = minus(catalog->store_limit, 2 * store_segment_size(catalog->store)) / 8 * 7;
    policy_set_capacity(catalog->policy, catalog->capacity);
    while (store_size(catalog->store) > catalog->store_limit &&
           (segment = store_pick_segment(catalog->store, true, &unused)))
        extents_evict_segment(catalog, segment);
}

static void save_settings(struct catalog *catalog)
{
    db_change(&catalog->db, "REPLACE INTO settings VALUES (1, ?, ?)", "ii", catalog->cookie_seed,
              catalog->next_id);
}

static void load_settings(struct catalog *catalog)
{
    sqlite3_stmt *row = db_query(&catalog->db, "SELECT cookie_seed, next_id FROM settings", "");

    catalog->cookie_seed = row ? db_column_number(row, 0) : checksum_new_seed();
    catalog->next_id = row ? db_column_number(row, 1) : FIRST_ALLOCATED_ID;
    sqlite3_reset(row);
}

static void start_afresh(struct catalog *catalog, bool on_flash)
{
    db_close(&catalog->db);
    if (catalog->path)
        db_remove(catalog->path);
    if (!on_flash)
        g_clear_pointer(&catalog->path, g_free);
    db_open(&catalog->db, catalog->path, database_limit(catalog));
    catalog_new_epoch(catalog);
    extents_forget_all(catalog);
    nodes_save_all(catalog);
    share_flash(catalog);
}

static void repair(struct catalog *catalog)
{
    int kind = catalog->db.failure & 0xff;
    bool damaged = kind == SQLITE_CORRUPT || kind == SQLITE_NOTADB || kind == SQLITE_ERROR ||
                   catalog->db.failure == SQLITE_IOERR_DATA;
    bool on_flash = catalog->path && damaged && !catalog->rebuilt;

    log_warning("the catalog is unusable (%s); rebuilding it %s from the disk",
                damaged ? "damaged" : sqlite3_errstr(kind), on_flash ? "on flash" : "in RAM");
    catalog->rebuilt = true;
    start_afresh(catalog, on_flash);
    if (catalog->db.failure != 0)
        start_afresh(catalog, false);
}

int catalog_check_version(const char *dir, struct error *error)
{
    g_autofree char *path = g_build_filename(dir, FILE_NAME, NULL);
    unsigned version = db_peek_version(path);

    if (version <= CATALOG_VERSION)
        return 0;
    return error_set(error, -EPROTO,
                     "%s has format version %u, and this release reads up to %u; use the newer "
                     "release, or delete that file, which is only a cache",
                     path, version, CATALOG_VERSION);
}

struct catalog *catalog_open(const struct catalog_config *config)
{
    struct catalog *catalog = g_new0(struct catalog, 1);

    catalog->flash_size = config->flash_size;
    catalog->spent_fds = g_array_new(FALSE, FALSE, sizeof(int));
    catalog->ram = ram_create(config->ram_size);
    catalog->policy = policy_create(&config->policy, config->flash_size);
    catalog->has_strays = true;
    nodes_init(catalog);
    catalog_new_epoch(catalog);
    if (config->dir) {
        int rc = store_open(config->dir_fd, config->flash_size, &catalog->store);

        if (rc < 0)
            log_warning("cannot cache data in %s: %s", config->dir, strerror(-rc));
        catalog->path = g_build_filename(config->dir, FILE_NAME, NULL);
    }
    db_open(&catalog->db, catalog->path, database_limit(catalog));
    load_settings(catalog);
    extents_load(catalog);
    if (catalog->db.failure != 0)
        repair(catalog);
    /* It was written under a larger cache_size. */
    if (db_size(&catalog->db) > database_limit(catalog))
        start_afresh(catalog, true);
    share_flash(catalog);
    return catalog;
}

void catalog_close(struct catalog *catalog)
{
    catalog_commit(catalog);
    nodes_free_all(catalog);
    db_close(&catalog->db);
    if (catalog->store)
        store_close(catalog->store);
    policy_destroy(catalog->policy);
    ram_destroy(catalog->ram);
    g_array_unref(catalog->spent_fds);
    g_free(catalog->path);
    g_free(catalog);
}

void catalog_commit(struct catalog *catalog)
{
    if (catalog->db.changes > 0) {
        save_settings(catalog);
        /* The file grows only when the log is folded in, so the store makes way before that. */
        share_flash(catalog);
        db_commit(&catalog->db, false);
        if (catalog->db.log_bytes >= log_limit(catalog) / 2)
            db_commit(&catalog->db, true);
    }
    if (catalog->db.failure != 0)
        repair(catalog);
}

void catalog_maintain(struct catalog *catalog)
{
    uint64_t batch = log_limit(catalog) / 2 / CHECKED_PAGE_SIZE / PAGES_PER_CHANGE;

    if (catalog->db.failure != 0 || (catalog->path && catalog->db.changes >= batch))
        catalog_commit(catalog);
}

void catalog_new_epoch(struct catalog *catalog)
{
    catalog->epoch = checksum_new_seed();
}

bool catalog_is_crowded(struct catalog *catalog)
{
    return db_size_in_use(&catalog->db) > database_limit(catalog) / 4 * 3;
}

bool catalog_is_full(struct catalog *catalog)
{
    return db_size_in_use(&catalog->db) > database_limit(catalog) / 16 * 15;
}

void catalog_make_room(struct catalog *catalog)
{
    if (!catalog_is_full(catalog))
        return;
    log_warning("the catalog is full and starts again; %s would hold more names",
                catalog->path ? "a larger cache_size" : "flash (cache=)");
    start_afresh(catalog, true);
}

bool catalog_shrink(struct catalog *catalog)
{
    uint64_t size = catalog->store ? store_size(catalog->store) : 0;

    if (size == 0)
        return false;
    uint64_t wanted = minus(size, MAX(size / 8, 2 * MIB));
    catalog->flash_size = minus(catalog->flash_size, minus(catalog->store_limit, wanted));
    share_flash(catalog);
    return store_size(catalog->store) < size;
}

uint64_t catalog_flash_used(struct catalog *catalog)
{
    return (catalog->store ? store_size(catalog->store) : 0) +
           (catalog->path ? db_size(&catalog->db) + catalog->db.log_bytes : 0);
}
