#include "engine/drain/report.h"

#include "base/units.h"
#include "engine/core/pending.h"

struct place {
    const struct node *dir;
    const char *name;
};

struct report {
    struct spindle *spindle;
    GPtrArray *nodes;
    GHashTable *arrivals;   /* node -> struct place */
    GHashTable *departures; /* likewise */
};

static void note_place(struct report *report, GHashTable *places, uint64_t id,
                       const struct node *dir, const char *name)
{
    struct place place = {dir, name};

    if (id != 0)
        g_hash_table_insert(places, nodes_peek(report->spindle->catalog, id),
                            g_memdup2(&place, sizeof place));
}

struct report *report_begin(struct spindle *spindle)
{
    struct report *report = g_new(struct report, 1);

    *report = (struct report){spindle, pending_hold_all(spindle),
                              g_hash_table_new_full(NULL, NULL, NULL, g_free),
                              g_hash_table_new_full(NULL, NULL, NULL, g_free)};
    for (unsigned i = 0; i < report->nodes->len; i++) {
        const struct node *dir = report->nodes->pdata[i];

        for (GTreeNode *at = delta_entries_after(dir->delta, 0); at; at = g_tree_node_next(at)) {
            const struct delta_entry *entry = g_tree_node_key(at);

            note_place(report, report->arrivals, entry->shown, dir, entry->name);
            note_place(report, report->departures, entry->on_disk, dir, entry->name);
        }
    }
    return report;
}

void report_end(struct report *report)
{
    pending_release_all(report->spindle, report->nodes);
    g_hash_table_unref(report->arrivals);
    g_hash_table_unref(report->departures);
    g_free(report);
}

static char *path_of(const struct report *report, struct place place)
{
    GString *path = g_string_new(NULL);

    /* The count ends a loop, which only a damaged journal can hold. */
    for (unsigned steps = 0; place.dir && steps <= report->nodes->len; steps++) {
        const struct place *arrival = g_hash_table_lookup(report->arrivals, place.dir);

        if (path->len > 0)
            g_string_prepend_c(path, '/');
        g_string_prepend(path, place.name);
        place = arrival ? *arrival : (struct place){place.dir->home, place.dir->home_name};
    }
    return g_string_free(path, FALSE);
}

char *report_path(const struct report *report, const struct node *node)
{
    const struct place *arrival = g_hash_table_lookup(report->arrivals, node);

    if (node->is_top)
        return g_strdup(".");
    if (!arrival && !node->home)
        return g_strdup("(a deleted file)");
    return path_of(report, arrival ? *arrival : (struct place){node->home, node->home_name});
}

char *report_entry_path(const struct report *report, uint64_t dir, const char *name)
{
    const struct node *known = nodes_peek(report->spindle->catalog, dir);

    if (known)
        return path_of(report, (struct place){known, name});
    return g_strconcat(dir == report->spindle->top_id ? "" : ".../", name, NULL);
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(((const struct engine_problem *)a)->path,
                  ((const struct engine_problem *)b)->path);
}

static void add_line(const struct report *report, GArray *lines, const struct node *node,
                     const char *detail)
{
    g_autofree char *path = report_path(report, node);

    problems_add(lines, path, detail);
}

GArray *report_refused(const struct report *report, unsigned most)
{
    GArray *refused = problems_create();
    const char *unreadable = journal_failure(report->spindle->journal) != 0
                                 ? "its data is on the flash that has gone"
                                 : "its data cannot be read from the flash";

    for (unsigned i = 0; i < report->nodes->len && refused->len < most; i++) {
        const struct node *node = report->nodes->pdata[i];
        int error = node->delta->error;

        if (error != 0)
            add_line(report, refused, node, error == -EBADMSG ? unreadable : strerror(-error));
    }
    g_array_sort(refused, compare_paths);
    return refused;
}

static void add_phrase(GString *text, const char *phrase, char *argument)
{
    g_string_append_printf(text, "%s%s%s", text->len ? ", " : "", phrase, argument ? argument : "");
    g_free(argument);
}

static char *describe(const struct report *report, const struct node *node)
{
    const struct place *departure = g_hash_table_lookup(report->departures, node);
    bool arrives = g_hash_table_contains(report->arrivals, node);
    unsigned fields = node->delta->fields;
    GString *text = g_string_new(NULL);

    if (!node_is_on_disk(node) && arrives)
        add_phrase(text, "created", NULL);
    else if (departure && arrives)
        add_phrase(text, "renamed from ", path_of(report, *departure));
    else if (departure || arrives)
        add_phrase(text, arrives ? "linked" : "removed", NULL);
    if (node->attr.nlink == 0)
        return g_string_free(text, FALSE);
    if (node->delta->data.data_bytes > 0)
        add_phrase(text, "written: ", units_format_size(node->delta->data.data_bytes));
    else if (fields & FIELD_DATA)
        add_phrase(text, "size set to ", units_format_size(node->attr.size));
    /* A directory's mtime follows from the other lines. */
    if (node_is_dir(node) || fields & FIELD_DATA)
        fields &= ~(unsigned)(FIELD_MTIME | FIELD_DATA);
    if (node_is_on_disk(node) && (fields || node->delta->xattrs))
        add_phrase(text, "attributes changed", NULL);
    return g_string_free(text, FALSE);
}

GArray *report_changes(const struct report *report)
{
    GArray *changes = problems_create();

    for (unsigned i = 0; i < report->nodes->len; i++) {
        g_autofree char *text = describe(report, report->nodes->pdata[i]);

        if (*text)
            add_line(report, changes, report->nodes->pdata[i], text);
    }
    g_array_sort(changes, compare_paths);
    return changes;
}
