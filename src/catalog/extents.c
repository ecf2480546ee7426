#include "catalog/extents.h"

#include "base/clock.h"

/* A millisecond's work; and as many of those as even slow flash gives in a moment. */
#define ROWS_AT_ONCE   1024
#define COUNTS_AT_ONCE 16

#define COLUMNS "SELECT node, position, segment, start, length, checksums FROM extents "

uint64_t extents_total_cost(const struct catalog *catalog)
{
    return catalog->stored_bytes + catalog->stored_count * extent_cost(0);
}

static void read_row(sqlite3_stmt *row, struct stored_extent *extent)
{
    struct slice checksums = db_column_bytes(row, 5);

    *extent = (struct stored_extent){
        .key = {db_column_number(row, 0), db_column_number(row, 1)},
        .ref.segment = (uint32_t)db_column_number(row, 2),
        .ref.offset = (uint32_t)db_column_number(row, 3),
        .ref.length = (uint32_t)MIN(db_column_number(row, 4), EXTENT_SIZE),
    };
    memcpy(extent->ref.checksums, checksums.data,
           MIN(checksums.length, sizeof extent->ref.checksums));
}

static GArray *read_rows(struct catalog *catalog, sqlite3_stmt *row, unsigned most)
{
    GArray *extents = g_array_new(FALSE, FALSE, sizeof(struct stored_extent));

    for (; row && extents->len < most; row = db_next(&catalog->db, row)) {
        g_array_set_size(extents, extents->len + 1);
        read_row(row, &g_array_index(extents, struct stored_extent, extents->len - 1));
    }
    sqlite3_reset(row);
    return extents;
}

static bool is_counted(const struct catalog *catalog, struct extent_key key)
{
    return !catalog->is_counting || extent_key_compare(&key, &catalog->uncounted) < 0;
}

static bool is_empty(const struct catalog *catalog)
{
    return catalog->stored_count == 0 && !catalog->is_counting;
}

/* `sign` is 1 or -1. False if the extent's segment does not exist. */
static bool count(struct catalog *catalog, struct extent_key key, const struct store_ref *ref,
                  int64_t sign)
{
    if (!is_counted(catalog, key))
        return true;
    catalog->stored_bytes += (uint64_t)(sign * ref->length);
    catalog->stored_count += (uint64_t)sign;
    return store_count_live(catalog->store, ref->segment, sign * ref->length);
}

static void tell_policy(struct catalog *catalog, struct extent_key key, const struct store_ref *ref)
{
    if (is_counted(catalog, key))
        tier_note_stored(catalog->tier, key, extent_cost(ref->length), clock_now());
}

static void remove_row(struct catalog *catalog, const struct stored_extent *extent)
{
    db_change(&catalog->db, "DELETE FROM extents WHERE node = ? AND position = ?", "ii",
              extent->key.node, extent->key.index);
    count(catalog, extent->key, &extent->ref, -1);
}

static void remove_all(struct catalog *catalog, GArray *extents,
                       void (*tell)(struct tier *, struct extent_key))
{
    for (unsigned i = 0; i < extents->len; i++) {
        const struct stored_extent *extent = &g_array_index(extents, struct stored_extent, i);

        remove_row(catalog, extent);
        tell(catalog->tier, extent->key);
    }
    g_array_unref(extents);
}

bool extents_count_more(struct catalog *catalog)
{
    if (!catalog->is_counting)
        return false;
    GArray *lost = g_array_new(FALSE, FALSE, sizeof(struct stored_extent));
    sqlite3_stmt *row =
        db_query(&catalog->db, COLUMNS "WHERE (node, position) >= (?, ?) ORDER BY node, position",
                 "ii", catalog->uncounted.node, catalog->uncounted.index);
    struct stored_extent extent;

    for (unsigned i = 0; row && i < ROWS_AT_ONCE; i++, row = db_next(&catalog->db, row)) {
        read_row(row, &extent);
        catalog->uncounted = (struct extent_key){extent.key.node, extent.key.index + 1};
        if (count(catalog, extent.key, &extent.ref, 1))
            tell_policy(catalog, extent.key, &extent.ref);
        else
            g_array_append_val(lost, extent);
    }
    catalog->is_counting = row != NULL;
    sqlite3_reset(row);
    remove_all(catalog, lost, tier_note_deleted);
    return true;
}

void extents_begin_count(struct catalog *catalog)
{
    catalog->is_counting = true;
    catalog->uncounted = (struct extent_key){0};
    for (int i = 0; i < COUNTS_AT_ONCE && extents_count_more(catalog); i++)
        continue;
}

void extents_forget_all(struct catalog *catalog)
{
    catalog->stored_bytes = 0;
    catalog->stored_count = 0;
    catalog->is_counting = false;
    tier_note_emptied(catalog->tier);
}

bool extents_find(struct catalog *catalog, struct extent_key key, struct store_ref *ref)
{
    struct stored_extent extent;

    if (is_empty(catalog))
        return false;
    sqlite3_stmt *row = db_query(&catalog->db, COLUMNS "WHERE node = ? AND position = ?", "ii",
                                 key.node, key.index);
    if (!row)
        return false;
    read_row(row, &extent);
    sqlite3_reset(row);
    *ref = extent.ref;
    return true;
}

bool extents_put(struct catalog *catalog, struct extent_key key, const struct store_ref *ref)
{
    struct store_ref old;
    bool moved = extents_find(catalog, key, &old);

    if (!count(catalog, key, ref, 1)) {
        count(catalog, key, ref, -1);
        return false;
    }
    if (moved)
        count(catalog, key, &old, -1);
    db_change(&catalog->db, "REPLACE INTO extents VALUES (?, ?, ?, ?, ?, ?)", "iiiiib", key.node,
              key.index, (uint64_t)ref->segment, (uint64_t)ref->offset, (uint64_t)ref->length,
              (struct slice){ref->checksums, store_checksum_bytes(ref)});
    tell_policy(catalog, key, ref);
    return true;
}

bool extents_next_file(struct catalog *catalog, uint64_t *node)
{
    sqlite3_stmt *row = db_query(
        &catalog->db, "SELECT node FROM extents WHERE node > ? ORDER BY node LIMIT 1", "i", *node);

    if (!row)
        return false;
    *node = db_column_number(row, 0);
    sqlite3_reset(row);
    return true;
}

GArray *extents_in_segment(struct catalog *catalog, uint32_t segment)
{
    return read_rows(
        catalog,
        db_query(&catalog->db, COLUMNS "WHERE segment = ? ORDER BY start", "i", (uint64_t)segment),
        UINT_MAX);
}

GArray *extents_of_file(struct catalog *catalog, uint64_t node, uint64_t *first, uint64_t end)
{
    sqlite3_stmt *row = NULL;

    if (*first < end && !is_empty(catalog))
        row =
            db_query(&catalog->db,
                     COLUMNS "WHERE node = ? AND position >= ? AND position < ? ORDER BY position",
                     "iii", node, *first, MIN(end, (uint64_t)INT64_MAX));
    if (!row)
        return NULL;
    GArray *extents = read_rows(catalog, row, ROWS_AT_ONCE);
    *first = extents->len < ROWS_AT_ONCE
                 ? end
                 : g_array_index(extents, struct stored_extent, ROWS_AT_ONCE - 1).key.index + 1;
    return extents;
}

bool extents_has_room(const struct catalog *catalog, uint64_t length)
{
    return extents_total_cost(catalog) + extent_cost(length) <= catalog->tier->capacity;
}

void extents_hold(struct catalog *catalog, struct extent_key key, enum hold_kind kind)
{
    const struct hold *hold = tier_find_hold(catalog->tier, key);
    struct store_ref ref;

    if (hold)
        tier_hold(catalog->tier, key, kind, hold->cost, clock_now());
    else if (kind != HOLD_NONE && extents_find(catalog, key, &ref))
        tier_hold(catalog->tier, key, kind, extent_cost(ref.length), clock_now());
}

void extents_evict(struct catalog *catalog, struct extent_key key)
{
    struct stored_extent extent = {.key = key};

    if (extents_find(catalog, key, &extent.ref))
        remove_row(catalog, &extent);
    tier_note_evicted(catalog->tier, key);
}

void extents_evict_segment(struct catalog *catalog, uint32_t segment)
{
    remove_all(catalog, extents_in_segment(catalog, segment), tier_note_evicted);
    store_remove_segment(catalog->store, segment);
}

static void remove_of_file(struct catalog *catalog, uint64_t node, uint64_t first, uint64_t end,
                           void (*tell)(struct tier *, struct extent_key))
{
    GArray *extents;

    ram_drop(catalog->ram, node, first, end);
    while ((extents = extents_of_file(catalog, node, &first, end)))
        remove_all(catalog, extents, tell);
}

void extents_invalidate(struct catalog *catalog, uint64_t node, uint64_t first, uint64_t end)
{
    remove_of_file(catalog, node, first, end, tier_note_evicted);
}

void extents_move(struct catalog *catalog, uint64_t from, uint64_t to)
{
    GArray *extents;

    for (uint64_t first = 0; (extents = extents_of_file(catalog, from, &first, UINT64_MAX));) {
        for (unsigned i = 0; i < extents->len; i++) {
            const struct stored_extent *extent = &g_array_index(extents, struct stored_extent, i);

            extents_put(catalog, (struct extent_key){to, extent->key.index}, &extent->ref);
        }
        remove_all(catalog, extents, tier_note_deleted);
    }
}

void extents_delete(struct catalog *catalog, uint64_t node)
{
    remove_of_file(catalog, node, 0, UINT64_MAX, tier_note_deleted);
}
