#include "engine/core/exclusions.h"

#include <fnmatch.h>

#include "catalog/extents.h"
#include "engine/core/shown_path.h"

/* Also letter for letter, as many a directory is called "Title [2020]". */
static bool begins_with(const char *path, const char *pattern)
{
    size_t length = strlen(pattern);

    return (strncmp(path, pattern, length) == 0 && (!path[length] || path[length] == '/')) ||
           fnmatch(pattern, path, FNM_PATHNAME | FNM_LEADING_DIR) == 0;
}

static bool matches(const char *path, const char *pattern)
{
    if (*pattern == '/')
        return begins_with(path, pattern + 1);
    while (!begins_with(path, pattern)) {
        const char *slash = strchr(path, '/');

        if (!slash)
            return false;
        path = slash + 1;
    }
    return true;
}

const char *exclusions_match(struct engine *engine, const struct node *node)
{
    char *const *pattern = engine->config.exclusions;

    if (!pattern || node == engine_spindle(engine, 0)->top)
        return NULL;
    g_autofree char *path = paths_of(engine, node->id, NULL);
    while (path && *pattern && !matches(path, *pattern))
        pattern++;
    return path ? *pattern : NULL;
}

void exclusions_sweep(struct engine *engine)
{
    struct catalog *catalog = engine->catalog;
    uint64_t id = 0;

    for (unsigned i = 0;
         engine->config.exclusions && !engine->stopping && extents_next_file(catalog, &id); i++) {
        struct node *node = nodes_get(catalog, id);

        if (node && exclusions_match(engine, node))
            extents_delete(catalog, id);
        node_release(catalog, node);
        engine_breathe(engine, i);
    }
}
