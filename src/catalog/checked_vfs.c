#include "catalog/checked_vfs.h"

#include <pthread.h>

#include "base/checksum.h"
#include "base/wire.h"

#define SUMMED_BYTES          (CHECKED_PAGE_SIZE - CHECKED_RESERVED_BYTES)
#define WAL_FRAME_HEADER_SIZE 24
#define WAL_FRAME_SIZE        (WAL_FRAME_HEADER_SIZE + CHECKED_PAGE_SIZE)

/* The system VFS's own file follows this in memory. */
struct checked_file {
    sqlite3_file base;
    bool is_database;
    struct checked_state state; /* of a database */

    /* The rest are a log's. */
    struct checked_state *database;
    bool header_needs_no_sync;
    /*
     * SQLite sums a log frame before we see it, so its page cannot be altered, and it checks the
     * sum only in recovery. The sums of this run's frames are kept here; 0 is unknown.
     */
    GArray *frame_sums;
};

static sqlite3_vfs *system_vfs;
static sqlite3_vfs checked_vfs;
static _Atomic uint64_t bytes_written;

static sqlite3_file *inner(sqlite3_file *file)
{
    return (sqlite3_file *)((struct checked_file *)file + 1);
}

static uint64_t sum_page(const void *page, sqlite3_int64 offset)
{
    return checksum(page, SUMMED_BYTES, (uint64_t)offset);
}

static uint64_t *frame_sum(struct checked_file *file, sqlite3_int64 offset)
{
    unsigned frame = (unsigned)(offset / WAL_FRAME_SIZE);

    if (frame >= file->frame_sums->len)
        g_array_set_size(file->frame_sums, frame + 1);
    return &g_array_index(file->frame_sums, uint64_t, frame);
}

static int checked_read(sqlite3_file *base, void *page, int length, sqlite3_int64 offset)
{
    struct checked_file *file = (struct checked_file *)base;
    int rc = inner(base)->pMethods->xRead(inner(base), page, length, offset);

    /* SQLite reads a frame whole to sum it anew, which must not make damage look sound. */
    if (file->database && length == WAL_FRAME_SIZE) {
        page = (char *)page + WAL_FRAME_HEADER_SIZE;
        offset += WAL_FRAME_HEADER_SIZE;
        length = CHECKED_PAGE_SIZE;
    }
    if (rc != SQLITE_OK || length != CHECKED_PAGE_SIZE)
        return rc;
    if (file->is_database && wire_load_u64((char *)page + SUMMED_BYTES) != sum_page(page, offset))
        return SQLITE_IOERR_DATA;
    uint64_t expected = file->frame_sums ? *frame_sum(file, offset) : 0;
    return expected != 0 && expected != sum_page(page, offset) ? SQLITE_IOERR_DATA : SQLITE_OK;
}

static int write_log(struct checked_file *file, const void *data, int length, sqlite3_int64 offset)
{
    struct checked_state *state = file->database;
    sqlite3_file *log = inner(&file->base);

    if (syncs_settle(state->syncs) < 0)
        return SQLITE_IOERR_FSYNC;
    if (length == CHECKED_PAGE_SIZE)
        *frame_sum(file, offset) = sum_page(data, offset);
    file->header_needs_no_sync = offset == 0 && syncs_log_is_void(state->syncs);
    state->log_bytes = MAX(state->log_bytes, (uint64_t)(offset + length));
    int rc = log->pMethods->xWrite(log, data, length, offset);
    syncs_note_write(state->syncs);
    return rc;
}

static int checked_write(sqlite3_file *base, const void *page, int length, sqlite3_int64 offset)
{
    struct checked_file *file = (struct checked_file *)base;
    char summed[CHECKED_PAGE_SIZE];

    bytes_written += (uint64_t)length;
    if (file->database)
        return write_log(file, page, length, offset);
    if (length == CHECKED_PAGE_SIZE && file->is_database) {
        memcpy(summed, page, SUMMED_BYTES);
        wire_store_u64(summed + SUMMED_BYTES, sum_page(page, offset));
        page = summed;
    }
    return inner(base)->pMethods->xWrite(inner(base), page, length, offset);
}

static int checked_sync(sqlite3_file *base, int flags)
{
    struct checked_file *file = (struct checked_file *)base;

    if (file->state.is_folding || file->header_needs_no_sync)
        return SQLITE_OK;
    if (file->database)
        return syncs_sync_log(file->database->syncs) < 0 ? SQLITE_IOERR_FSYNC : SQLITE_OK;
    return inner(base)->pMethods->xSync(inner(base), flags);
}

static int checked_close(sqlite3_file *base)
{
    struct checked_file *file = (struct checked_file *)base;

    if (file->database)
        syncs_close(file->database->syncs);
    g_clear_pointer(&file->state.syncs, syncs_release);
    g_clear_pointer(&file->frame_sums, g_array_unref);
    return inner(base)->pMethods->xClose(inner(base));
}

static int pass_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    return inner(file)->pMethods->xTruncate(inner(file), size);
}

static int pass_file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    return inner(file)->pMethods->xFileSize(inner(file), size);
}

static int pass_file_control(sqlite3_file *file, int operation, void *argument)
{
    return inner(file)->pMethods->xFileControl(inner(file), operation, argument);
}

static int pass_sector_size(sqlite3_file *file)
{
    return inner(file)->pMethods->xSectorSize(inner(file));
}

static int pass_characteristics(sqlite3_file *file)
{
    return inner(file)->pMethods->xDeviceCharacteristics(inner(file));
}

/* The cache directory's lock already keeps every other process out. */
static int skip_locking(sqlite3_file *file, int level)
{
    (void)file;
    (void)level;
    return SQLITE_OK;
}

static int report_unlocked(sqlite3_file *file, int *reserved)
{
    (void)file;
    *reserved = 0;
    return SQLITE_OK;
}

/* Version 1 has neither shared memory nor mmap, which a pulled stick would turn into SIGBUS. */
static const sqlite3_io_methods methods = {
    .iVersion = 1,
    .xClose = checked_close,
    .xRead = checked_read,
    .xWrite = checked_write,
    .xTruncate = pass_truncate,
    .xSync = checked_sync,
    .xFileSize = pass_file_size,
    .xLock = skip_locking,
    .xUnlock = skip_locking,
    .xCheckReservedLock = report_unlocked,
    .xFileControl = pass_file_control,
    .xSectorSize = pass_sector_size,
    .xDeviceCharacteristics = pass_characteristics,
};

static int checked_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *base, int flags,
                        int *opened_flags)
{
    struct checked_file *file = (struct checked_file *)base;

    (void)vfs;
    *file = (struct checked_file){.is_database = flags & SQLITE_OPEN_MAIN_DB};
    int rc = system_vfs->xOpen(system_vfs, name, inner(base), flags, opened_flags);
    if (rc != SQLITE_OK)
        return rc;
    base->pMethods = &methods;
    if (file->is_database)
        file->state.syncs = syncs_new();
    if (!(flags & SQLITE_OPEN_WAL))
        return SQLITE_OK;
    file->database = &((struct checked_file *)sqlite3_database_file_object(name))->state;
    file->frame_sums = g_array_new(FALSE, TRUE, sizeof(uint64_t));
    rc = syncs_open(file->database->syncs, sqlite3_filename_database(name), name);
    return rc < 0 ? SQLITE_CANTOPEN : SQLITE_OK;
}

static void register_vfs(void)
{
    system_vfs = sqlite3_vfs_find(NULL);
    checked_vfs = *system_vfs;
    checked_vfs.zName = "exces-checked";
    checked_vfs.szOsFile += (int)sizeof(struct checked_file);
    checked_vfs.xOpen = checked_open;
    sqlite3_vfs_register(&checked_vfs, 0);
}

const char *checked_vfs_name(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, register_vfs);
    return checked_vfs.zName;
}

struct checked_state *checked_vfs_state(sqlite3 *connection)
{
    struct checked_file *file = NULL;

    sqlite3_file_control(connection, NULL, SQLITE_FCNTL_FILE_POINTER, (void *)&file);
    return &file->state;
}

uint64_t checked_vfs_written(void)
{
    return bytes_written;
}
