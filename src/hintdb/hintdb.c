#include "hintdb/hintdb.h"

#include <errno.h>
#include <string.h>

#include "hintdb/sql.h"

/* Where an exchange keeps one side meanwhile; no real path is absolute. */
#define PARKING_PATH "/"

#define HEADER_SIZE       100
#define AT_USER_VERSION   60
#define AT_APPLICATION_ID 68

static const char schema[] = {
#include "db/hints.sql.inc"
    0};

/* A temporary file might lie on the sleeping disk. */
static const char settings[] = "PRAGMA temp_store = MEMORY;"
                               "PRAGMA foreign_keys = ON;"
                               "PRAGMA secure_delete = ON;"
                               "PRAGMA auto_vacuum = FULL;";

static const char copy_stored[] = "INSERT INTO main.programs SELECT * FROM stored.programs;"
                                  "INSERT INTO main.hints SELECT * FROM stored.hints;"
                                  "INSERT INTO main.clusters SELECT * FROM stored.clusters;"
                                  "INSERT INTO main.pins SELECT * FROM stored.pins;"
                                  "DETACH stored;";

static void execute(struct hintdb *db, const char *sql)
{
    sql_check(db->connection, sqlite3_exec(db->connection, sql, NULL, NULL, NULL));
}

static void finalize(void *statement)
{
    sqlite3_finalize(statement);
}

struct hintdb *hintdb_create(void)
{
    struct hintdb *db = g_new0(struct hintdb, 1);
    int status = sqlite3_open(":memory:", &db->connection);

    sql_check(db->connection, status);
    db->statements = g_hash_table_new_full(NULL, NULL, NULL, finalize);
    execute(db, settings);
    execute(db, schema);
    return db;
}

void hintdb_destroy(struct hintdb *db)
{
    g_hash_table_unref(db->statements);
    sqlite3_close(db->connection);
    g_free(db);
}

static int64_t header_field(const void *image, size_t offset)
{
    uint32_t field;

    memcpy(&field, (const char *)image + offset, sizeof field);
    return GUINT32_FROM_BE(field);
}

static int check_header(struct hintdb *db, const void *image, size_t size)
{
    int64_t version = sql_number(db, "PRAGMA user_version", "");

    if (size < HEADER_SIZE ||
        header_field(image, AT_APPLICATION_ID) != sql_number(db, "PRAGMA application_id", ""))
        return -EBADMSG;
    if (header_field(image, AT_USER_VERSION) > version)
        return -EPROTO;
    return header_field(image, AT_USER_VERSION) == version ? 0 : -EBADMSG;
}

static int refuse_unless_ok(void *context G_GNUC_UNUSED, int count G_GNUC_UNUSED, char **values,
                            char **names G_GNUC_UNUSED)
{
    return g_strcmp0(values[0], "ok") != 0;
}

/* The rows are copied, so that no flaw of the image can show later. */
static bool take_rows(struct hintdb *db, const void *image, size_t size)
{
    sqlite3 *connection = db->connection;
    sqlite3_int64 length = (sqlite3_int64)size;

    execute(db, "ATTACH ':memory:' AS stored");
    return sqlite3_deserialize(connection, "stored", (unsigned char *)image, length, length,
                               SQLITE_DESERIALIZE_READONLY) == SQLITE_OK &&
           sqlite3_exec(connection, "PRAGMA stored.integrity_check(1)", refuse_unless_ok, NULL,
                        NULL) == SQLITE_OK &&
           sqlite3_exec(connection, copy_stored, NULL, NULL, NULL) == SQLITE_OK;
}

int hintdb_load(const void *image, size_t size, struct hintdb **loaded)
{
    struct hintdb *db = hintdb_create();
    int rc = check_header(db, image, size);

    if (rc == 0 && !take_rows(db, image, size))
        rc = -EBADMSG;
    if (rc < 0)
        hintdb_destroy(db);
    else
        *loaded = db;
    return rc;
}

GBytes *hintdb_image(struct hintdb *db)
{
    sqlite3_int64 size;
    void *image = sqlite3_serialize(db->connection, "main", &size, 0);

    sql_check(db->connection, image ? SQLITE_OK : SQLITE_NOMEM);
    return g_bytes_new_with_free_func(image, (size_t)size, sqlite3_free, image);
}

uint64_t hintdb_revision(struct hintdb *db)
{
    return (uint64_t)sqlite3_total_changes64(db->connection);
}

bool hintdb_is_empty(struct hintdb *db)
{
    return !sql_number(db, "SELECT EXISTS (SELECT 1 FROM hints) OR EXISTS (SELECT 1 FROM pins)",
                       "");
}

void hintdb_begin(struct hintdb *db)
{
    execute(db, "BEGIN");
}

void hintdb_end(struct hintdb *db, bool keep)
{
    execute(db, keep ? "COMMIT" : "ROLLBACK");
}

#define MOVE_PATHS " SET path = CAST(?4 || substr(path, length(?1) + 1) AS BLOB) WHERE " SQL_WITHIN

static void move(struct hintdb *db, const char *from, const char *to)
{
    sql_change(db, "UPDATE OR REPLACE hints" MOVE_PATHS, "ps", from, to);
    sql_change(db, "UPDATE OR REPLACE pins" MOVE_PATHS, "ps", from, to);
}

void hintdb_rename(struct hintdb *db, const char *from, const char *to, bool exchange)
{
    if (exchange)
        move(db, to, PARKING_PATH);
    move(db, from, to);
    if (exchange)
        move(db, PARKING_PATH, from);
}

bool hintdb_pin(struct hintdb *db, const char *path)
{
    return sql_change(db, "INSERT OR IGNORE INTO pins VALUES (?)", "s", path) > 0;
}

bool hintdb_unpin(struct hintdb *db, const char *path)
{
    return sql_change(db, "DELETE FROM pins WHERE path = ?", "s", path) > 0;
}

GPtrArray *hintdb_pins(struct hintdb *db, const char *within)
{
    GPtrArray *paths = g_ptr_array_new_with_free_func(g_free);
    sqlite3_stmt *row =
        sql_query(db, "SELECT path FROM pins WHERE " SQL_WITHIN " ORDER BY path", "p", within);

    for (; row; row = sql_next(row))
        g_ptr_array_add(paths, sql_column_string(row, 0));
    return paths;
}
