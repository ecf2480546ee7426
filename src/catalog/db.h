/*
 * The catalog's SQLite connection, always inside a transaction. The first error sticks: from then
 * on queries find nothing and changes are dropped, until the catalog is rebuilt. Not locked.
 */
#ifndef EXCES_CATALOG_DB_H
#define EXCES_CATALOG_DB_H

#include <pthread.h>
#include <sqlite3.h>

#include "base/wire.h"

#define CATALOG_VERSION 1U

struct db {
    sqlite3 *connection;
    GHashTable *statements;     /* address of the SQL text -> sqlite3_stmt */
    int failure;                /* an extended SQLite result code */
    unsigned changes;           /* since the last commit */
    struct checked_state *file; /* NULL for a database in memory */
};

/* Reads the format version from the file without opening it; 0 if it has none. */
unsigned db_peek_version(const char *path);

/* Opens or creates the file, or with a NULL `path` a database in memory. May set `failure`. */
void db_open(struct db *db, const char *path, uint64_t size_limit);
void db_close(struct db *db);
void db_remove(const char *path);

/*
 * These take a string literal of SQL, and one letter in `types` for each parameter: 'i' for a
 * uint64_t, 's' for a C string bound as a blob, 'b' for a struct slice.
 *
 * db_query returns the statement at its first row, or NULL. Go on with db_next until it returns
 * NULL, or stop early with sqlite3_reset. db_number returns the first value, or 0.
 */
sqlite3_stmt *db_query(struct db *db, const char *sql, const char *types, ...);
sqlite3_stmt *db_next(struct db *db, sqlite3_stmt *row);
uint64_t db_number(struct db *db, const char *sql, const char *types, ...);
void db_change(struct db *db, const char *sql, const char *types, ...);

uint64_t db_column_number(sqlite3_stmt *row, int column);
struct slice db_column_bytes(sqlite3_stmt *row, int column);
char *db_column_name(sqlite3_stmt *row, int column); /* free with g_free */

/* The file's size once the log is folded in, and the part of that in use. */
uint64_t db_size(struct db *db);
uint64_t db_size_in_use(struct db *db);

/* The write-ahead log's size now, and the most that it can be after a commit. */
uint64_t db_log_size(const struct db *db);
uint64_t db_log_size_ahead(const struct db *db);

/* Commits to the log, without syncing. */
void db_commit(struct db *db);

/* Commits, and moves the log into the file. It waits for the flash unless db_sync came just before.
 */
void db_fold(struct db *db);

/* Whether the next write would wait for the flash to take a fold, unless db_sync comes first. */
bool db_owes_sync(const struct db *db);

/* Syncs what was folded, and the log. Lets `lock`, which guards `db`, go meanwhile. */
void db_sync(struct db *db, pthread_mutex_t *lock);

#endif
