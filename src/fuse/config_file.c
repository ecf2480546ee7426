#include "fuse/config_file.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/spelling.h"
#include "disk/profile_file.h"
#include "fuse/config_keys.h"
#include "fuse/settings.h"

#define FILE_NAME "exces.conf"

struct config_file {
    char *path;
    struct inifile *file; /* NULL if there is none; owns what the arrays point to */
    GPtrArray *defaults;  /* of struct inifile_entry */
    GPtrArray *mounts;    /* of struct inifile_section */
    GHashTable *profiles; /* folded name -> struct profile */
};

void config_file_free(struct config_file *config)
{
    g_clear_pointer(&config->file, inifile_free);
    g_ptr_array_unref(config->defaults);
    g_ptr_array_unref(config->mounts);
    g_hash_table_unref(config->profiles);
    g_free(config->path);
    g_free(config);
}

const char *config_file_path(const struct config_file *config)
{
    return config->path;
}

const char *config_file_mountpoint(const struct config_file *config, unsigned index)
{
    const struct inifile_section *mount =
        index < config->mounts->len ? config->mounts->pdata[index] : NULL;

    return mount ? mount->name : NULL;
}

/* Without symlinks where it exists. Free it with g_free. */
static char *resolve(const char *path)
{
    char real[PATH_MAX];

    return realpath(path, real) ? g_strdup(real) : g_canonicalize_filename(path, NULL);
}

static bool is_same_place(const char *path, const char *other)
{
    g_autofree char *first = resolve(path);
    g_autofree char *second = resolve(other);

    return strcmp(first, second) == 0;
}

static const struct inifile_section *find_mount(const struct config_file *config,
                                                const char *mountpoint)
{
    for (unsigned i = 0; mountpoint && i < config->mounts->len; i++)
        if (is_same_place(config_file_mountpoint(config, i), mountpoint))
            return config->mounts->pdata[i];
    return NULL;
}

static int add_mount(struct config_file *config, struct inifile_section *section,
                     struct error *error)
{
    if (*section->name != '/')
        return inifile_refuse(config->file, section->line, error,
                              "give the mount point's full path, as in [mount /media/hd]");
    const struct inifile_section *earlier = find_mount(config, section->name);
    if (earlier)
        return inifile_refuse(config->file, section->line, error,
                              "this mount point has a section on line %d; join the two",
                              earlier->line);
    g_ptr_array_add(config->mounts, section);
    return 0;
}

static int add_profile(struct config_file *config, const struct inifile_section *section,
                       struct error *error)
{
    g_autofree char *name = spelling_fold(section->name);
    struct profile profile;

    if (!*name || strchr(name, '/'))
        return inifile_refuse(config->file, section->line, error,
                              "give the profile a name without a slash, as in [profile archive]");
    if (profile_find(name) || g_hash_table_contains(config->profiles, name))
        return inifile_refuse(config->file, section->line, error,
                              "there is a profile '%s' already; choose another name", name);
    int result = profile_read_section(config->file, section, &profile, error);
    if (result == 0)
        g_hash_table_insert(config->profiles, g_steal_pointer(&name),
                            g_memdup2(&profile, sizeof profile));
    return result;
}

static int add_section(struct config_file *config, struct inifile_section *section,
                       struct error *error)
{
    static const char *const kinds[] = {"mount", "defaults", "profile", NULL};

    if (strcmp(section->kind, "mount") == 0)
        return add_mount(config, section, error);
    if (strcmp(section->kind, "profile") == 0)
        return add_profile(config, section, error);
    if (section->line > 0 && strcmp(section->kind, "defaults") != 0)
        return inifile_refuse(config->file, section->line, error,
                              "unknown section '%s'; the nearest is %s. The headings are "
                              "[defaults], [mount MOUNTPOINT] and [profile NAME]",
                              *section->kind ? section->kind : section->name,
                              spelling_nearest(section->kind, kinds));
    if (*section->name)
        return inifile_refuse(config->file, section->line, error,
                              "[defaults] takes no name; for one mount, write [mount MOUNTPOINT]");
    g_ptr_array_extend(config->defaults, section->entries, NULL, NULL);
    return 0;
}

/* `mount` may be NULL. */
static int apply(const struct config_file *config, const struct inifile_section *mount,
                 struct mount_options *options, const struct inifile_entry **source,
                 struct error *error)
{
    const struct config_keys keys = {config->file, config->profiles, config->defaults,
                                     mount ? mount->entries : NULL};

    disk_settings_use_profiles(options->disks, config->profiles);
    return config_keys_apply(&keys, options, source, error);
}

static int check_mount(const struct config_file *config, const struct inifile_section *mount,
                       struct error *error)
{
    struct mount_options scratch;
    const struct inifile_entry *source;

    settings_init(&scratch);
    int result = apply(config, mount, &scratch, &source, error);
    options_free(&scratch);
    return result;
}

static int read_sections(struct config_file *config, struct error *error)
{
    int result = inifile_read(config->path, &config->file, error);

    for (unsigned i = 0; result == 0 && i < config->file->sections->len; i++)
        result = add_section(config, config->file->sections->pdata[i], error);
    if (result == 0)
        result = check_mount(config, NULL, error);
    for (unsigned i = 0; result == 0 && i < config->mounts->len; i++)
        result = check_mount(config, config->mounts->pdata[i], error);
    return result;
}

int config_file_load(const char *path, struct config_file **loaded, struct error *error)
{
    struct config_file *config = g_new0(struct config_file, 1);
    const char *default_dir = geteuid() == 0 ? "/etc" : g_get_user_config_dir();
    struct stat unused;

    config->path = path ? g_strdup(path) : g_build_filename(default_dir, FILE_NAME, NULL);
    config->defaults = g_ptr_array_new();
    config->mounts = g_ptr_array_new();
    config->profiles = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);

    bool is_wanted = path ? strcmp(path, "none") != 0 : lstat(config->path, &unused) == 0;
    int result = is_wanted ? read_sections(config, error) : 0;
    if (result < 0)
        config_file_free(config);
    else
        *loaded = config;
    return result;
}

int config_file_apply(const struct config_file *config, struct mount_options *options,
                      struct error *error)
{
    const struct inifile_section *mount = find_mount(config, options->paths.mountpoint);
    const struct inifile_entry *source;
    int result = apply(config, mount, options, &source, error);

    if (mount)
        selection_add_top(options->selection, mount->name);
    if (result < 0 || !source)
        return result;
    selection_add_top(options->selection, source->value);
    if (!options->paths.source)
        options->paths.source = g_strdup(source->value);
    if (is_same_place(options->paths.source, source->value))
        return 0;
    return inifile_refuse(config->file, source->line, error,
                          "the source of this mount point is '%s', not '%s'; change one, or mount "
                          "with -o config=none",
                          source->value, options->paths.source);
}
