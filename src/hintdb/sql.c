#include "hintdb/sql.h"

#include <limits.h>
#include <stdarg.h>
#include <string.h>

void sql_check(sqlite3 *connection, int status)
{
    if (status != SQLITE_OK && status != SQLITE_ROW && status != SQLITE_DONE)
        g_error("the hint database failed: %s", sqlite3_errmsg(connection));
}

static int bind_bytes(sqlite3_stmt *statement, int index, const char *bytes, size_t length)
{
    return sqlite3_bind_blob64(statement, index, bytes, length, SQLITE_TRANSIENT);
}

static int bind_string(sqlite3_stmt *statement, int index, const char *string)
{
    return bind_bytes(statement, index, string, strlen(string));
}

/* All that is beneath "a" sorts from "a/" up to "a0", and no path sorts after an overlong name. */
static int bind_within(sqlite3_stmt *statement, const char *path)
{
    bool is_top = strcmp(path, TOP_PATH) == 0;
    g_autofree char *low = is_top ? g_strdup("") : g_strconcat(path, "/", NULL);
    g_autofree char *high =
        is_top ? g_strnfill(NAME_MAX + 1, '\xff') : g_strconcat(path, "0", NULL);

    return bind_string(statement, 1, path) | bind_string(statement, 2, low) |
           bind_string(statement, 3, high);
}

static int bind(sqlite3_stmt *statement, int index, char type, va_list *values)
{
    switch (type) {
    case 'p':
        return bind_within(statement, va_arg(*values, const char *));
    case 's':
        return bind_string(statement, index, va_arg(*values, const char *));
    case 't':
        return sqlite3_bind_text(statement, index, va_arg(*values, const char *), -1,
                                 SQLITE_TRANSIENT);
    case 'f':
        return sqlite3_bind_double(statement, index, va_arg(*values, double));
    case 'b': {
        const GString *bytes = va_arg(*values, const GString *);

        return bind_bytes(statement, index, bytes->str, bytes->len);
    }
    default: {
        int64_t number = va_arg(*values, int64_t);

        return type == 'n' && number < 0 ? sqlite3_bind_null(statement, index)
                                         : sqlite3_bind_int64(statement, index, number);
    }
    }
}

sqlite3_stmt *sql_next(sqlite3_stmt *row)
{
    int status = sqlite3_step(row);

    sql_check(sqlite3_db_handle(row), status);
    if (status == SQLITE_ROW)
        return row;
    sqlite3_reset(row);
    return NULL;
}

static sqlite3_stmt *start(struct hintdb *db, const char *sql, const char *types, va_list *values)
{
    sqlite3_stmt *statement = g_hash_table_lookup(db->statements, sql);

    if (!statement) {
        sql_check(db->connection, sqlite3_prepare_v2(db->connection, sql, -1, &statement, NULL));
        g_hash_table_insert(db->statements, (void *)sql, statement);
    }
    for (int index = 1; *types; index += *types == 'p' ? 3 : 1, types++)
        sql_check(db->connection, bind(statement, index, *types, values));
    return sql_next(statement);
}

sqlite3_stmt *sql_query(struct hintdb *db, const char *sql, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    sqlite3_stmt *row = start(db, sql, types, &values);
    va_end(values);
    return row;
}

int64_t sql_number(struct hintdb *db, const char *sql, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    sqlite3_stmt *row = start(db, sql, types, &values);
    va_end(values);
    int64_t number = row ? sqlite3_column_int64(row, 0) : 0;
    sqlite3_reset(row);
    return number;
}

unsigned sql_change(struct hintdb *db, const char *sql, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    sqlite3_reset(start(db, sql, types, &values));
    va_end(values);
    return (unsigned)sqlite3_changes(db->connection);
}

char *sql_column_string(sqlite3_stmt *row, int column)
{
    const char *bytes = sqlite3_column_blob(row, column);

    return g_strndup(bytes ? bytes : "", (size_t)sqlite3_column_bytes(row, column));
}
