#include "catalog/db.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <unistd.h>

#include "base/io.h"
#include "catalog/checked_vfs.h"

#define HEADER_MAGIC      "SQLite format 3"
#define AT_USER_VERSION   60
#define LOG_FRAME_SIZE    (CHECKED_PAGE_SIZE + 24)
#define CACHED_PAGES      2048
#define PAGE_CACHE_PRAGMA "PRAGMA cache_size = " G_STRINGIFY(CACHED_PAGES)

/* The most pages that changing one row can be expected to dirty, its index included. */
#define PAGES_PER_CHANGE 6

static const char schema[] = {
#include "db/catalog.sql.inc"
    0};

unsigned db_peek_version(const char *path)
{
    char header[AT_USER_VERSION + sizeof(uint32_t)] = {0};
    int fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);

    if (fd < 0)
        return 0;
    io_read_at(fd, header, sizeof header, 0);
    close(fd);
    if (memcmp(header, HEADER_MAGIC, sizeof HEADER_MAGIC) != 0)
        return 0;
    return GUINT32_SWAP_LE_BE(wire_load_u32(header + AT_USER_VERSION));
}

static void note_result(struct db *db, int rc)
{
    if (db->failure == 0 && rc != SQLITE_OK && rc != SQLITE_ROW && rc != SQLITE_DONE)
        db->failure = rc;
}

static void execute(struct db *db, const char *sql)
{
    if (db->failure == 0)
        note_result(db, sqlite3_exec(db->connection, sql, NULL, NULL, NULL));
}

static void finalize(void *statement)
{
    sqlite3_finalize(statement);
}

static void configure_file(struct db *db, uint64_t size_limit)
{
    g_autofree char *limit =
        g_strdup_printf("PRAGMA max_page_count = %" PRIu64, size_limit / CHECKED_PAGE_SIZE);
    int reserved = CHECKED_RESERVED_BYTES;

    execute(db,
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA page_size = " G_STRINGIFY(CHECKED_PAGE_SIZE));
    if (db->failure == 0)
        sqlite3_file_control(db->connection, NULL, SQLITE_FCNTL_RESERVE_BYTES, &reserved);
    execute(db, "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;" PAGE_CACHE_PRAGMA);
    execute(db, limit);
    execute(db, "PRAGMA wal_autocheckpoint = 0");
    if (db->failure == 0)
        db->file = checked_vfs_state(db->connection);
}

void db_open(struct db *db, const char *path, uint64_t size_limit)
{
    *db = (struct db){.statements = g_hash_table_new_full(NULL, NULL, NULL, finalize)};
    /* SQLite would create the file readable by all, and gives its log the file's mode. */
    int fd = path ? open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600) : -1;
    if (fd >= 0)
        close(fd);
    else if (path)
        db->failure = SQLITE_CANTOPEN;
    if (db->failure == 0)
        note_result(db, sqlite3_open_v2(path ? path : ":memory:", &db->connection,
                                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE |
                                            SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_EXRESCODE,
                                        checked_vfs_name()));
    if (path)
        configure_file(db, size_limit);
    else
        execute(db, "PRAGMA journal_mode = OFF");
    execute(db, "PRAGMA temp_store = MEMORY; BEGIN");
    if (db_number(db, "PRAGMA user_version", "") == 0)
        execute(db, schema);
    db_fold(db);
}

void db_close(struct db *db)
{
    g_hash_table_unref(db->statements);
    /* Closing removes the log, which a file that may be torn still needs. */
    if (db->file && syncs_settle(db->file->syncs) < 0)
        sqlite3_db_config(db->connection, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_close(db->connection);
}

void db_remove(const char *path)
{
    const char *suffixes[] = {"-wal", "-journal", ""};

    for (size_t i = 0; i < G_N_ELEMENTS(suffixes); i++) {
        g_autofree char *name = g_strconcat(path, suffixes[i], NULL);

        unlink(name);
    }
}

static int bind_slice(sqlite3_stmt *statement, int index, struct slice bytes)
{
    return sqlite3_bind_blob64(statement, index, bytes.length ? bytes.data : "", bytes.length,
                               SQLITE_STATIC);
}

static sqlite3_stmt *start(struct db *db, const char *sql, const char *types, va_list arguments)
{
    sqlite3_stmt *statement = g_hash_table_lookup(db->statements, sql);

    if (!statement && db->failure == 0) {
        note_result(db, sqlite3_prepare_v3(db->connection, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                           &statement, NULL));
        g_hash_table_insert(db->statements, (void *)sql, statement);
    }
    if (db->failure != 0)
        return NULL;
    for (int i = 0; types[i]; i++) {
        if (types[i] == 'i') {
            sqlite3_bind_int64(statement, i + 1, (sqlite3_int64)va_arg(arguments, uint64_t));
        } else if (types[i] == 's') {
            const char *string = va_arg(arguments, const char *);

            note_result(db, bind_slice(statement, i + 1, (struct slice){string, strlen(string)}));
        } else {
            note_result(db, bind_slice(statement, i + 1, va_arg(arguments, struct slice)));
        }
    }
    return db_next(db, statement);
}

sqlite3_stmt *db_next(struct db *db, sqlite3_stmt *row)
{
    int rc = db->failure == 0 ? sqlite3_step(row) : SQLITE_DONE;

    if (rc == SQLITE_ROW)
        return row;
    note_result(db, rc);
    sqlite3_reset(row);
    return NULL;
}

sqlite3_stmt *db_query(struct db *db, const char *sql, const char *types, ...)
{
    va_list arguments;

    va_start(arguments, types);
    sqlite3_stmt *row = start(db, sql, types, arguments);
    va_end(arguments);
    return row;
}

uint64_t db_number(struct db *db, const char *sql, const char *types, ...)
{
    va_list arguments;

    va_start(arguments, types);
    sqlite3_stmt *row = start(db, sql, types, arguments);
    va_end(arguments);
    uint64_t number = row ? db_column_number(row, 0) : 0;
    sqlite3_reset(row);
    return number;
}

void db_change(struct db *db, const char *sql, const char *types, ...)
{
    va_list arguments;

    va_start(arguments, types);
    sqlite3_reset(start(db, sql, types, arguments));
    va_end(arguments);
    if (db->failure == 0)
        db->changes += (unsigned)sqlite3_changes(db->connection);
}

uint64_t db_column_number(sqlite3_stmt *row, int column)
{
    return (uint64_t)sqlite3_column_int64(row, column);
}

struct slice db_column_bytes(sqlite3_stmt *row, int column)
{
    const void *data = sqlite3_column_blob(row, column);

    return (struct slice){data ? data : "", (size_t)sqlite3_column_bytes(row, column)};
}

char *db_column_name(sqlite3_stmt *row, int column)
{
    struct slice bytes = db_column_bytes(row, column);

    return g_strndup(bytes.data, bytes.length);
}

uint64_t db_size(struct db *db)
{
    return db_number(db, "PRAGMA page_count", "") * CHECKED_PAGE_SIZE;
}

uint64_t db_size_in_use(struct db *db)
{
    uint64_t unused = db_number(db, "PRAGMA freelist_count", "") * CHECKED_PAGE_SIZE;
    uint64_t size = db_size(db);

    return size > unused ? size - unused : 0;
}

uint64_t db_log_size(const struct db *db)
{
    return db->file ? db->file->log_bytes : 0;
}

/* SQLite writes to the log whatever dirty pages its cache has no room for. */
uint64_t db_log_size_ahead(const struct db *db)
{
    uint64_t dirty = MIN((uint64_t)db->changes * PAGES_PER_CHANGE, CACHED_PAGES);

    return db->file ? db->file->log_bytes + dirty * LOG_FRAME_SIZE : 0;
}

void db_commit(struct db *db)
{
    execute(db, "COMMIT; BEGIN");
    db->changes = 0;
}

void db_fold(struct db *db)
{
    execute(db, "COMMIT");
    if (db->file && db->failure == 0) {
        db->file->is_folding = true;
        execute(db, "PRAGMA wal_checkpoint(RESTART)");
        db->file->is_folding = false;
    }
    if (db->file && db->failure == 0) {
        db->file->log_bytes = 0;
        syncs_note_fold(db->file->syncs);
    }
    execute(db, "BEGIN");
    db->changes = 0;
}

bool db_owes_sync(const struct db *db)
{
    return db->file && db->failure == 0 && syncs_are_owed(db->file->syncs);
}

void db_sync(struct db *db, pthread_mutex_t *lock)
{
    if (!db->file)
        return;
    /* The database may be closed, and another opened, meanwhile. */
    struct syncs *syncs = syncs_hold(db->file->syncs);
    pthread_mutex_unlock(lock);
    bool failed = syncs_settle(syncs) < 0 || syncs_sync_log(syncs) < 0;
    pthread_mutex_lock(lock);
    if (failed && db->file && db->file->syncs == syncs)
        note_result(db, SQLITE_IOERR_FSYNC);
    syncs_release(syncs);
}
