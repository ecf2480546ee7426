#include "engine/advice/paths.h"

#include <unistd.h>

#include "engine/advice/access.h"

static struct node *find_child(struct engine *engine, const struct node *dir, const char *name,
                               bool *is_certain)
{
    struct catalog *catalog = engine->catalog;
    const struct delta_entry *pending = names_find_pending(catalog, dir, name);
    uint64_t id = pending ? pending->shown : names_find_stored(catalog, dir, name);
    struct node *child = id != 0 ? nodes_get(catalog, id) : NULL;

    *is_certain &= pending || names_are_complete(catalog, dir);
    if (!child || (!child->gone && engine_spindle_of(engine, child)))
        return child;
    node_release(catalog, child);
    return NULL;
}

struct destination paths_follow(struct engine *engine, const char *path,
                                const struct adviser *adviser)
{
    struct node *top = engine_spindle(engine, 0)->top;
    struct destination found = {node_hold(top), node_hold(top), true, true, false};
    g_auto(GStrv) names = g_strsplit(strcmp(path, TOP_PATH) == 0 ? "" : path, "/", -1);

    for (char **name = names; *name; name++) {
        if (!found.node || !node_is_dir(found.node)) {
            node_release(engine->catalog, g_steal_pointer(&found.node));
            found.has_parent = false;
            break;
        }
        node_release(engine->catalog, found.dir);
        found.dir = found.node;
        found.is_barred |= adviser && !access_allows(adviser, found.dir, X_OK);
        found.node = find_child(engine, found.dir, *name, &found.is_certain);
    }
    return found;
}

void paths_release(struct engine *engine, struct destination *destination)
{
    node_release(engine->catalog, g_steal_pointer(&destination->node));
    node_release(engine->catalog, g_steal_pointer(&destination->dir));
}
