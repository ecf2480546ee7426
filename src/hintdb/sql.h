/*
 * Statements on the database, for this folder alone. The database is in RAM and was built by this
 * process, so a statement can fail only for lack of memory, which is fatal here as it is in GLib.
 */
#ifndef EXCES_HINTDB_SQL_H
#define EXCES_HINTDB_SQL_H

#include <sqlite3.h>

#include "hintdb/hintdb.h"

/* Matches a path and all beneath it, given the three values that the type 'p' binds first. */
#define SQL_WITHIN "(path = ?1 OR (path >= ?2 AND path < ?3))"

struct hintdb {
    sqlite3 *connection;
    GHashTable *statements; /* by the address of their text */
};

/*
 * `sql` is a literal. `types` has a letter for each argument: 'i' int64_t, 'n' int64_t with
 * negative for NULL, 'f' double, 't' text, 's' string as a blob, 'b' GString, 'p' path.
 */

/* The first row, or NULL. The caller reads all rows with sql_next. */
sqlite3_stmt *sql_query(struct hintdb *db, const char *sql, const char *types, ...);
sqlite3_stmt *sql_next(sqlite3_stmt *row);

/* The first column of the first row, or 0. */
int64_t sql_number(struct hintdb *db, const char *sql, const char *types, ...);

/* Returns how many rows it changed. */
unsigned sql_change(struct hintdb *db, const char *sql, const char *types, ...);

/* Free it with g_free. */
char *sql_column_string(sqlite3_stmt *row, int column);

void sql_check(sqlite3 *connection, int status);

#endif
