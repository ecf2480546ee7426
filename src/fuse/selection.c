#include "fuse/selection.h"

#include <string.h>

#include "hintdb/record.h"

struct selection {
    GPtrArray *pins;
    GPtrArray *exclusions;
    GPtrArray *tops;
};

struct selection *selection_new(void)
{
    struct selection *selection = g_new(struct selection, 1);

    selection->pins = g_ptr_array_new_with_free_func(g_free);
    selection->exclusions = g_ptr_array_new_with_free_func(g_free);
    selection->tops = g_ptr_array_new_with_free_func(g_free);
    return selection;
}

void selection_free(struct selection *selection)
{
    g_ptr_array_unref(selection->pins);
    g_ptr_array_unref(selection->exclusions);
    g_ptr_array_unref(selection->tops);
    g_free(selection);
}

static bool add(GPtrArray *list, const char *typed)
{
    g_auto(GStrv) names = g_strsplit(typed, "/", -1);

    if (!*typed || g_strv_contains((const char *const *)names, ".."))
        return false;
    g_ptr_array_add(list, g_strdup(typed));
    return true;
}

bool selection_add_pin(struct selection *selection, const char *path)
{
    return add(selection->pins, path);
}

bool selection_add_exclusion(struct selection *selection, const char *pattern)
{
    return !strstr(pattern, "**") && add(selection->exclusions, pattern);
}

void selection_add_top(struct selection *selection, const char *dir)
{
    g_ptr_array_add(selection->tops, g_canonicalize_filename(dir, NULL));
}

/* The path from the top of the mount, without a slash at either end. Free it with g_free. */
static char *from_top(const struct selection *selection, const char *typed)
{
    g_autofree char *relative = g_strconcat("./", typed, NULL);
    g_autofree char *path = g_canonicalize_filename(relative, "/");
    size_t longest = 0;

    for (unsigned i = 0; *typed == '/' && i < selection->tops->len; i++) {
        const char *top = selection->tops->pdata[i];

        if (g_str_has_prefix(path, top) && strchr("/", path[strlen(top)]))
            longest = MAX(longest, strlen(top));
    }
    return g_strdup(path + longest + (path[longest] == '/'));
}

static char *settle_pin(const struct selection *selection, const char *typed)
{
    g_autofree char *path = from_top(selection, typed);

    return g_strdup(*path ? path : TOP_PATH);
}

/* As in .gitignore, a slash before the end ties a pattern to the top. */
static char *settle_exclusion(const struct selection *selection, const char *typed)
{
    g_autofree char *path = from_top(selection, typed);
    bool is_tied = *typed == '/' || g_str_has_prefix(typed, "./") || strchr(path, '/');

    return g_strconcat(is_tied ? "/" : "", *path ? path : "*", NULL);
}

static char *const *settle_all(const struct selection *selection, GPtrArray *list,
                               char *(*settle)(const struct selection *, const char *))
{
    if (list->len == 0)
        return NULL;
    for (unsigned i = 0; i < list->len; i++) {
        g_autofree char *typed = list->pdata[i];

        list->pdata[i] = settle(selection, typed);
    }
    g_ptr_array_add(list, NULL);
    return (char *const *)list->pdata;
}

void selection_finish(struct selection *selection, struct engine_config *config)
{
    config->pins = settle_all(selection, selection->pins, settle_pin);
    config->exclusions = settle_all(selection, selection->exclusions, settle_exclusion);
}
