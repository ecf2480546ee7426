/* The rows of hints and their clusters. */
#include "hintdb/sql.h"

/* sql.h binds a negative number as NULL. */
static int64_t program_column(int64_t program)
{
    return program == HINTDB_STANDING ? -1 : program;
}

static int64_t user_filter(uid_t uid)
{
    return uid == ANY_USER ? -1 : (int64_t)uid;
}

static void put_cluster(struct hintdb *db, int64_t hint, int64_t position,
                        const struct hint_cluster *cluster)
{
    g_autoptr(GString) followers = g_string_new(NULL);

    for (uint32_t i = 0; i < cluster->follower_count; i++)
        g_string_append_printf(followers, "%s%u", i ? " " : "", cluster->followers[i]);
    sql_change(db, "INSERT INTO clusters VALUES (?, ?, ?, ?, ?, ?)", "iiiift", hint, position,
               (int64_t)cluster->offset, (int64_t)cluster->length, cluster->probability,
               followers->str);
}

void hintdb_put(struct hintdb *db, int64_t program, const struct hint_record *record)
{
    const struct hint *hint = &record->hint;

    sql_change(db, "REPLACE INTO hints VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", "nistnni",
               program_column(program), (int64_t)record->uid, record->path,
               hint_pattern_name(hint->pattern), hint->first_access, hint->last_access,
               (int64_t)hint->bytes);
    int64_t id = sqlite3_last_insert_rowid(db->connection);
    for (uint32_t i = 0; i < hint->cluster_count; i++)
        put_cluster(db, id, i, &hint->clusters[i]);
}

static struct hint_cluster read_cluster(sqlite3_stmt *row)
{
    g_autofree char *text = sql_column_string(row, 3);
    g_auto(GStrv) followers = g_strsplit(text, " ", HINT_FOLLOWERS_MAX);
    struct hint_cluster cluster = {
        .offset = (uint64_t)sqlite3_column_int64(row, 0),
        .length = (uint64_t)sqlite3_column_int64(row, 1),
        .probability = sqlite3_column_double(row, 2),
    };

    for (char **follower = followers; *follower; follower++)
        cluster.followers[cluster.follower_count++] =
            (uint32_t)g_ascii_strtoull(*follower, NULL, 10);
    return cluster;
}

static void read_clusters(struct hintdb *db, int64_t id, struct hint *hint)
{
    GArray *clusters = g_array_new(FALSE, FALSE, sizeof(struct hint_cluster));
    sqlite3_stmt *row =
        sql_query(db,
                  "SELECT start, length, probability, followers FROM clusters WHERE hint = ? "
                  "ORDER BY position",
                  "i", id);

    for (; row; row = sql_next(row)) {
        struct hint_cluster cluster = read_cluster(row);

        g_array_append_val(clusters, cluster);
    }
    hint->cluster_count = clusters->len;
    hint->clusters = (void *)g_array_free(clusters, FALSE);
}

static int64_t read_time(sqlite3_stmt *row, int column)
{
    return sqlite3_column_type(row, column) == SQLITE_NULL ? HINT_TIME_UNKNOWN
                                                           : sqlite3_column_int64(row, column);
}

/* NULL for a row that was edited into nonsense. */
static struct hint_record *read_hint(struct hintdb *db, sqlite3_stmt *row)
{
    struct hint_record *record = g_new0(struct hint_record, 1);
    struct hint *hint = &record->hint;
    bool is_known = hint_pattern_parse((const char *)sqlite3_column_text(row, 3), &hint->pattern);

    record->uid = (uid_t)sqlite3_column_int64(row, 1);
    record->path = sql_column_string(row, 2);
    hint->first_access = read_time(row, 4);
    hint->last_access = read_time(row, 5);
    hint->bytes = (uint64_t)sqlite3_column_int64(row, 6);
    if (hint->pattern == HINT_RANDOM)
        read_clusters(db, sqlite3_column_int64(row, 0), hint);
    if (!is_known || hint_find_fault(hint))
        g_clear_pointer(&record, hint_record_free);
    return record;
}

GPtrArray *hintdb_hints(struct hintdb *db, int64_t program, uid_t uid, const char *within)
{
    GPtrArray *records = hint_records_new();
    sqlite3_stmt *row = sql_query(db,
                                  "SELECT id, uid, path, pattern, first_access, last_access, bytes "
                                  "FROM hints INDEXED BY hints_by_owner WHERE " SQL_WITHIN
                                  " AND program IS ?4 AND uid = ifnull(?5, uid) ORDER BY path, id",
                                  "pnn", within, program_column(program), user_filter(uid));

    for (; row; row = sql_next(row)) {
        struct hint_record *record = read_hint(db, row);

        if (record)
            g_ptr_array_add(records, record);
    }
    return records;
}

struct hintdb_usage hintdb_usage(struct hintdb *db, uid_t uid)
{
    return (struct hintdb_usage){
        .hints = (unsigned)sql_number(
            db, "SELECT count(*) FROM hints WHERE program IS NULL AND uid = ?", "i", (int64_t)uid),
        .clusters = (unsigned)sql_number(db,
                                         "SELECT count(*) FROM hints JOIN clusters ON hint = id "
                                         "WHERE program IS NULL AND uid = ? AND pattern = 'random'",
                                         "i", (int64_t)uid),
    };
}

GPtrArray *hintdb_remove(struct hintdb *db, uid_t uid, const char *path, bool beneath_too)
{
    GPtrArray *paths = g_ptr_array_new_with_free_func(g_free);
    sqlite3_stmt *row = sql_query(db,
                                  "DELETE FROM hints WHERE " SQL_WITHIN
                                  " AND (?4 OR path = ?1) AND uid = ifnull(?5, uid) RETURNING path",
                                  "pin", path, (int64_t)beneath_too, user_filter(uid));

    for (; row; row = sql_next(row))
        g_ptr_array_add(paths, sql_column_string(row, 0));
    sql_change(db,
               "DELETE FROM programs WHERE NOT EXISTS "
               "(SELECT 1 FROM hints WHERE program = programs.id)",
               "");
    return paths;
}
