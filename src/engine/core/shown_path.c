#include "engine/core/shown_path.h"

#include "hintdb/record.h"

/* Stale rows may form a loop. */
#define DEPTH_MAX 2048

/* A name that leads to a node. */
struct link {
    struct node *dir; /* held */
    char *name;
};

static bool is_taken_away(struct catalog *catalog, const struct node *dir, const char *name,
                          const struct node *node)
{
    const struct delta_entry *pending = names_find_pending(catalog, dir, name);

    return pending && pending->shown != node->id;
}

static bool find_latest_link(struct catalog *catalog, const struct node *node, struct link *link)
{
    const char *name = node->delta ? node->delta->latest_name : NULL;
    struct node *dir = name ? nodes_peek(catalog, node->parent) : NULL;
    const struct delta_entry *pending = dir ? names_find_pending(catalog, dir, name) : NULL;

    if (!pending || pending->shown != node->id)
        return false;
    *link = (struct link){node_hold(dir), g_strdup(name)};
    return true;
}

static bool find_home_link(struct catalog *catalog, const struct node *node, struct link *link)
{
    if (!node->home || is_taken_away(catalog, node->home, node->home_name, node))
        return false;
    *link = (struct link){node_hold(node->home), g_strdup(node->home_name)};
    return true;
}

/* Not names_pick_home, which would move the name by which the journal knows the node. */
static bool find_stored_link(struct catalog *catalog, const struct node *node, struct link *link)
{
    g_autoptr(GArray) links = names_list_links(catalog, node->id);

    for (unsigned i = 0; i < links->len; i++) {
        struct name *stored = &g_array_index(links, struct name, i);
        struct node *dir = nodes_get(catalog, stored->node);

        if (dir && !is_taken_away(catalog, dir, stored->name, node)) {
            *link = (struct link){dir, g_steal_pointer(&stored->name)};
            return true;
        }
        node_release(catalog, dir);
    }
    return false;
}

/* For a file whose latest name was a hard link that has been removed again. */
static bool find_earlier_link(struct catalog *catalog, const struct node *node, struct link *link)
{
    struct node *dir = node->delta ? nodes_peek(catalog, node->parent) : NULL;

    for (GTreeNode *at = dir ? delta_entries_after(dir->delta, 0) : NULL; at;
         at = g_tree_node_next(at)) {
        const struct delta_entry *entry = g_tree_node_key(at);

        if (entry->shown == node->id) {
            *link = (struct link){node_hold(dir), g_strdup(entry->name)};
            return true;
        }
    }
    return false;
}

static struct link find_link(struct catalog *catalog, const struct node *node)
{
    struct link link = {0};
    bool is_found =
        node->attr.nlink > 0 && !node->gone &&
        (find_latest_link(catalog, node, &link) || find_home_link(catalog, node, &link) ||
         find_stored_link(catalog, node, &link) || find_earlier_link(catalog, node, &link));

    return is_found ? link : (struct link){0};
}

static void prepend(GString *path, const char *name)
{
    if (*name && path->len > 0)
        g_string_prepend_c(path, '/');
    g_string_prepend(path, name);
}

char *paths_of(struct engine *engine, uint64_t id, const char *name)
{
    g_autoptr(GString) path = g_string_new(g_strcmp0(name, TOP_PATH) == 0 ? NULL : name);
    struct node *node = nodes_get(engine->catalog, id);

    for (unsigned depth = 0; node && !node->is_top && depth < DEPTH_MAX; depth++) {
        struct link link = find_link(engine->catalog, node);

        if (link.dir)
            prepend(path, link.name);
        g_free(link.name);
        node_release(engine->catalog, node);
        node = link.dir;
    }
    const struct spindle *spindle = node && node->is_top ? engine_spindle_of(engine, node) : NULL;
    node_release(engine->catalog, node);
    if (!spindle)
        return NULL;
    prepend(path, spindle->prefix);
    return g_strdup(path->len > 0 ? path->str : TOP_PATH);
}
