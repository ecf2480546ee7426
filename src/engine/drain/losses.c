#include "engine/drain/losses.h"

#include "base/units.h"
#include "engine/core/contents.h"
#include "engine/core/pending.h"
#include "journal/replay.h"

/* The ranges of a file whose data is damaged, as an array of struct range. */
static GArray *find_unreadable(struct spindle *spindle, const struct node *node)
{
    GArray *ranges = ranges_copy(&node->delta->data, 0, UINT64_MAX);
    g_autofree void *buffer = g_malloc(PIECE_SIZE_MAX);

    for (unsigned i = ranges->len; i-- > 0;) {
        const struct range *range = &g_array_index(ranges, struct range, i);

        if (node->attr.nlink == 0 || !range_has_data(range) ||
            contents_read_range(spindle, range, buffer) == 0)
            g_array_remove_index_fast(ranges, i);
    }
    return ranges;
}

static void list_lost_data(struct spindle *spindle, const struct report *report, GArray *damage)
{
    GPtrArray *nodes = pending_hold_all(spindle);

    for (unsigned i = 0; i < nodes->len; i++) {
        g_autoptr(GArray) lost = find_unreadable(spindle, nodes->pdata[i]);
        uint64_t first = UINT64_MAX;
        uint64_t bytes = 0;

        for (unsigned j = 0; j < lost->len; j++) {
            const struct range *range = &g_array_index(lost, struct range, j);

            first = MIN(first, range->start);
            bytes += range->end - range->start;
        }
        if (bytes == 0)
            continue;
        g_autofree char *path = report_path(report, nodes->pdata[i]);
        g_autofree char *size = units_format_size(bytes);
        g_autofree char *detail = g_strdup_printf(
            "%s of its data is damaged, from byte %" G_GUINT64_FORMAT " on", size, first);
        problems_add(damage, path, detail);
    }
    pending_release_all(spindle, nodes);
}

static char *path_of_loss(struct spindle *spindle, const struct report *report,
                          const struct damage *loss, GHashTable *named)
{
    const struct node *subject = nodes_peek(spindle->catalog, loss->subject);
    const char *known = g_hash_table_lookup(named, &loss->subject);

    if (loss->dir != 0 || (*loss->name && !subject && !known))
        return report_entry_path(report, loss->dir, loss->name);
    if (subject && subject->delta)
        return report_path(report, subject);
    return g_strdup(known ? known : "(unknown files)");
}

static void list_lost_records(struct spindle *spindle, const struct report *report,
                              const GArray *losses, GArray *damage)
{
    g_autoptr(GHashTable) named = g_hash_table_new(g_int64_hash, g_int64_equal);
    g_autoptr(GHashTable) listed = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (unsigned i = 0; i < losses->len; i++) {
        struct damage *loss = &g_array_index(losses, struct damage, i);
        g_autofree char *path = path_of_loss(spindle, report, loss, named);
        g_autofree char *detail =
            loss->follows_loss
                ? g_strdup("a change builds on one that is lost")
                : g_strdup_printf("%" G_GUINT64_FORMAT " record%s lost in journal file %08u",
                                  loss->records, loss->records == 1 ? " is" : "s are",
                                  loss->segment);

        if (loss->follows_loss && g_hash_table_contains(listed, path))
            continue;
        problems_add(damage, path, detail);
        g_hash_table_insert(named, &loss->subject,
                            g_array_index(damage, struct engine_problem, damage->len - 1).path);
        g_hash_table_add(listed, g_steal_pointer(&path));
    }
}

GArray *losses_list(struct spindle *spindle, const struct report *report,
                    const GArray *lost_records)
{
    GArray *damage = problems_create();

    list_lost_records(spindle, report, lost_records, damage);
    list_lost_data(spindle, report, damage);
    return damage;
}

void losses_give_up(struct spindle *spindle)
{
    GPtrArray *nodes = pending_hold_all(spindle);

    for (unsigned i = 0; i < nodes->len; i++) {
        struct node *node = nodes->pdata[i];
        g_autoptr(GArray) lost = find_unreadable(spindle, node);

        pending_uncount(spindle, node);
        for (unsigned j = 0; j < lost->len; j++)
            ranges_erase(&node->delta->data, g_array_index(lost, struct range, j).start,
                         g_array_index(lost, struct range, j).end);
        pending_count(spindle, node);
        spindle->pending.unrecorded |= lost->len > 0;
    }
    pending_release_all(spindle, nodes);
}
