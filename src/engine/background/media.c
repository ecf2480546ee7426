#include "engine/background/media.h"

#include "engine/core/exclusions.h"

#define SUCCESSORS_MAX  64
#define NAMES_PER_BATCH 1024

static const struct kind {
    const char *extensions; /* each between spaces */
    struct media_ends ends; /* the head also covers a spin-up, at a usual bit rate */
} kinds[] = {
    {" 3gp avi divx flv m2ts m4v mkv mov mp4 mpeg mpg mts ogv ts vob webm wmv ", {8 * MIB, MIB}},
    {" aac aif aiff alac ape dsf flac m4a m4b mka mp3 mpc oga ogg opus wav wma wv ",
     {MIB, 128 * KIB}},
};

static const char *extension_of(const char *name)
{
    const char *dot = strrchr(name, '.');

    return dot && dot != name ? dot + 1 : "";
}

static const struct kind *kind_of(const char *name)
{
    char word[16];

    g_snprintf(word, sizeof word, " %s ", extension_of(name));
    for (char *letter = word; *letter; letter++)
        *letter = g_ascii_tolower(*letter);
    for (size_t i = 0; i < G_N_ELEMENTS(kinds) && !strchr(extension_of(name), ' '); i++)
        if (strstr(kinds[i].extensions, word))
            return &kinds[i];
    return NULL;
}

struct media_ends media_ends(const char *name)
{
    const struct kind *kind = name ? kind_of(name) : &kinds[0];

    return kind ? kind->ends : (struct media_ends){0};
}

static bool is_same_kind(const char *a, const char *b)
{
    const struct kind *kind = kind_of(a);

    return kind ? kind == kind_of(b) : g_ascii_strcasecmp(extension_of(a), extension_of(b)) == 0;
}

/* "2" comes before "10", and letter case counts last. */
static int compare_naturally(const char *a, const char *b)
{
    g_autofree char *left = g_ascii_strdown(a, -1);
    g_autofree char *right = g_ascii_strdown(b, -1);
    int order = strverscmp(left, right);

    return order ? order : strcmp(a, b);
}

static int compare_names(const void *a, const void *b, void *unused)
{
    (void)unused;
    return compare_naturally(a, b);
}

/* Calls `visit` for each regular file that the directory shows. */
static void visit_files(struct engine *engine, struct node *dir,
                        void (*visit)(void *, const struct name *), void *context)
{
    for (uint64_t after = 0; names_are_complete(engine->catalog, dir);) {
        g_autoptr(GArray) names = names_list_shown(engine->catalog, dir, after, NAMES_PER_BATCH);

        for (unsigned i = 0; i < names->len; i++) {
            const struct name *name = &g_array_index(names, struct name, i);

            if (S_ISREG(name->type))
                visit(context, name);
            after = name->cookie;
            engine_breathe(engine, i);
        }
        if (names->len < NAMES_PER_BATCH)
            return;
    }
}

struct search {
    uint64_t node;
    char *name;
    GTree *following; /* name -> uint64_t *id; the first few */
};

static void find_name(void *context, const struct name *name)
{
    struct search *search = context;

    if (name->node == search->node && !search->name)
        search->name = g_strdup(name->name);
}

static void collect(void *context, const struct name *name)
{
    struct search *search = context;

    if (!is_same_kind(search->name, name->name) || compare_naturally(name->name, search->name) <= 0)
        return;
    g_tree_insert(search->following, g_strdup(name->name),
                  g_memdup2(&name->node, sizeof name->node));
    if (g_tree_nnodes(search->following) > SUCCESSORS_MAX)
        g_tree_remove(search->following, g_tree_node_key(g_tree_node_last(search->following)));
}

GArray *media_successors(struct engine *engine, struct node *node)
{
    struct catalog *catalog = engine->catalog;
    GArray *files = g_array_new(FALSE, FALSE, sizeof(struct prefetch_file));
    g_autoptr(GTree) following = g_tree_new_full(compare_names, NULL, g_free, g_free);
    struct search search = {.node = node->id, .following = following};
    bool at_home = node->home && !names_find_pending(catalog, node->home, node->home_name);
    struct node *dir = nodes_get(catalog, at_home ? node->home->id : node->parent);

    if (at_home)
        search.name = g_strdup(node->home_name);
    else if (dir)
        visit_files(engine, dir, find_name, &search);
    if (search.name)
        visit_files(engine, dir, collect, &search);
    for (GTreeNode *at = g_tree_node_first(following); at; at = g_tree_node_next(at)) {
        struct node *next = nodes_get(catalog, *(const uint64_t *)g_tree_node_value(at));

        if (next && next->attr.size > 0 && !exclusions_match(engine, next)) {
            struct prefetch_file file = {next->id, next->attr.size, stamp_disk(&next->stamp)};

            g_array_append_val(files, file);
        }
        node_release(catalog, next);
    }
    node_release(catalog, dir);
    g_free(search.name);
    return files;
}
