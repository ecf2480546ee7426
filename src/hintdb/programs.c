/* The rows of programs whose hints were learned. */
#include <string.h>

#include "hintdb/sql.h"

static GString *join_arguments(const struct program *program)
{
    GString *joined = g_string_new(NULL);

    for (char **argument = program->arguments; *argument; argument++)
        g_string_append_len(joined, *argument, (gssize)strlen(*argument) + 1);
    return joined;
}

int64_t hintdb_find_program(struct hintdb *db, const struct program *program)
{
    g_autoptr(GString) arguments = join_arguments(program);

    return sql_number(db,
                      "SELECT id FROM programs "
                      "WHERE uid = ? AND executable = ? AND directory = ? AND arguments = ?",
                      "issb", (int64_t)program->uid, program->executable, program->directory,
                      arguments);
}

static bool is_crowded(struct hintdb *db)
{
    return sql_number(db, "SELECT count(*) FROM programs", "") > HINTDB_PROGRAMS_MAX ||
           sql_number(db, "SELECT count(*) FROM hints WHERE program > 0", "") >
               HINTDB_LEARNED_HINTS_MAX ||
           sql_number(db,
                      "SELECT count(*) FROM clusters CROSS JOIN hints ON id = hint "
                      "WHERE program > 0",
                      "") > HINTDB_LEARNED_CLUSTERS_MAX;
}

void hintdb_learn(struct hintdb *db, const struct learned *learned)
{
    const struct program *program = learned->program;
    g_autoptr(GString) arguments = join_arguments(program);

    sql_change(db, "DELETE FROM programs WHERE id = ?", "i", hintdb_find_program(db, program));
    if (learned->hints->len == 0)
        return;
    sql_change(db, "INSERT INTO programs VALUES (NULL, ?, ?, ?, ?, ?)", "issbi",
               (int64_t)program->uid, program->executable, program->directory, arguments,
               learned->learned_at);
    int64_t id = sqlite3_last_insert_rowid(db->connection);
    for (unsigned i = 0; i < learned->hints->len; i++) {
        struct hint_record record = *(const struct hint_record *)learned->hints->pdata[i];

        record.uid = program->uid;
        hintdb_put(db, id, &record);
    }
    while (is_crowded(db))
        sql_change(db, "DELETE FROM programs WHERE id = (SELECT min(id) FROM programs)", "");
}

static struct program *read_program(sqlite3_stmt *row)
{
    struct program *program = g_new0(struct program, 1);
    const char *arguments = sqlite3_column_blob(row, 4);

    program->uid = (uid_t)sqlite3_column_int64(row, 1);
    program->executable = sql_column_string(row, 2);
    program->directory = sql_column_string(row, 3);
    program->arguments = program_split_arguments(arguments, (size_t)sqlite3_column_bytes(row, 4));
    return program;
}

GPtrArray *hintdb_programs(struct hintdb *db, uid_t uid, const char *within)
{
    GPtrArray *list = learned_list_new();
    sqlite3_stmt *row = sql_query(db,
                                  "SELECT id, uid, executable, directory, arguments, learned_at, "
                                  "(SELECT count(*) FROM hints WHERE program = programs.id) "
                                  "FROM programs WHERE ?1 OR uid = ?2 ORDER BY id",
                                  "ii", (int64_t)(uid == ANY_USER), (int64_t)uid);

    for (; row; row = sql_next(row)) {
        struct learned *learned = g_new0(struct learned, 1);

        learned->program = read_program(row);
        learned->learned_at = sqlite3_column_int64(row, 5);
        learned->hint_count = (unsigned)sqlite3_column_int64(row, 6);
        if (within)
            learned->hints = hintdb_hints(db, sqlite3_column_int64(row, 0), ANY_USER, within);
        g_ptr_array_add(list, learned);
        if (within && learned->hints->len == 0)
            g_ptr_array_remove_index(list, list->len - 1);
    }
    return list;
}

void hintdb_forget(struct hintdb *db)
{
    sql_change(db, "DELETE FROM programs", "");
    /* Rows that were moved between pages leave copies behind, which only this clears. */
    sql_change(db, "VACUUM", "");
}
