#include "catalog/rows.h"

void rows_write(struct db *db, const struct node *node)
{
    g_autoptr(GByteArray) body = g_byte_array_sized_new(256);
    struct slice xattrs = {0};

    if (node->xattrs)
        xattrs.data = g_bytes_get_data(node->xattrs, &xattrs.length);
    wire_put_stamp(body, &node->stamp);
    wire_put_attr(body, &node->attr);
    wire_put_number(body, node->parent);
    wire_put_number(body, node->listed);
    wire_put_string(body, node->target ? node->target : "");
    wire_put_bytes(body, xattrs);
    db_change(db, "REPLACE INTO nodes VALUES (?, ?, ?, ?)", "iiib", node->id, node->stamp.ino,
              node->stamp.volume, (struct slice){body->data, body->len});
}

void rows_delete(struct db *db, uint64_t id)
{
    db_change(db, "DELETE FROM nodes WHERE id = ?", "i", id);
}

static sqlite3_stmt *find(struct db *db, uint64_t id, struct wire_reader *body)
{
    sqlite3_stmt *row = db_query(db, "SELECT body FROM nodes WHERE id = ?", "i", id);

    if (row) {
        struct slice bytes = db_column_bytes(row, 0);

        *body = (struct wire_reader){.next = bytes.data, .left = bytes.length};
    }
    return row;
}

bool rows_read(struct db *db, uint64_t id, struct node *stored)
{
    struct wire_reader body;
    sqlite3_stmt *row = find(db, id, &body);

    if (!row)
        return false;
    stored->stamp = wire_get_stamp(&body);
    stored->attr = wire_get_attr(&body);
    stored->parent = wire_get_number(&body);
    stored->listed = wire_get_number(&body);
    const char *target = wire_get_string(&body);
    struct slice xattrs = wire_get_bytes(&body);
    stored->target = *target ? g_strdup(target) : NULL;
    stored->xattrs = xattrs.length ? g_bytes_new(xattrs.data, xattrs.length) : NULL;
    sqlite3_reset(row);
    return true;
}

struct stamp rows_stamp(struct db *db, uint64_t id)
{
    struct wire_reader body;
    sqlite3_stmt *row = find(db, id, &body);
    struct stamp stamp = row ? wire_get_stamp(&body) : (struct stamp){0};

    sqlite3_reset(row);
    return stamp;
}

uint64_t rows_id_of_inode(struct db *db, const struct stamp *stamp)
{
    return db_number(db, "SELECT id FROM nodes WHERE ino = ? AND volume = ?", "ii", stamp->ino,
                     stamp->volume);
}
