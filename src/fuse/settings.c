#include "fuse/settings.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/units.h"

#define DEFAULT_RAM_SIZE (128 * MIB)

struct list_reader {
    struct mount_options *options;
    struct error *error;
};

static const char *const kernel_options[] = {
    "allow_other", "allow_root", "auto_unmount", "ro",   "rw",    "dev",     "nodev", "suid",
    "nosuid",      "exec",       "noexec",       "sync", "async", "dirsync", "debug", NULL};

/* Meant for mount(8) or systemd, or settled by fixed_options. */
static const char *const ignored_options[] = {"defaults",
                                              "auto",
                                              "noauto",
                                              "nofail",
                                              "user",
                                              "users",
                                              "nouser",
                                              "owner",
                                              "group",
                                              "_netdev",
                                              "atime",
                                              "noatime",
                                              "diratime",
                                              "nodiratime",
                                              "relatime",
                                              "norelatime",
                                              "strictatime",
                                              "nostrictatime",
                                              "lazytime",
                                              "nolazytime",
                                              "default_permissions",
                                              "subtype=exces",
                                              "",
                                              NULL};
static const char *const ignored_prefixes[] = {"x-", "X-", "comment=", "user="};

static const char fixed_options[] = "-odefault_permissions,noatime,subtype=exces";

static bool set_text(char **field, const char *value)
{
    g_free(*field);
    *field = g_strdup(value);
    return value[0] != '\0';
}

static bool set_cache(struct mount_options *options, const char *value)
{
    return set_text(&options->paths.cache, value);
}

static bool set_state(struct mount_options *options, const char *value)
{
    return set_text(&options->paths.state, value);
}

static bool set_fsname(struct mount_options *options, const char *value)
{
    return set_text(&options->fsname, value);
}

static bool set_write_on_close(struct mount_options *options, const char *value)
{
    options->engine.write_on_close = g_intern_string(value);
    return value[0] != '\0';
}

static bool set_write_on_exit(struct mount_options *options, const char *value)
{
    options->engine.write_on_exit = g_intern_string(value);
    return value[0] != '\0';
}

static bool set_policy(struct mount_options *options, const char *value)
{
    return set_text(&options->policy_name, value) && policy_exists(value);
}

static bool set_cache_size(struct mount_options *options, const char *value)
{
    uint64_t *size = &options->engine.cache_size;

    return units_parse_size(value, size) == 0 && *size >= ENGINE_MIN_CACHE_SIZE;
}

static bool set_ram_size(struct mount_options *options, const char *value)
{
    return units_parse_size(value, &options->engine.ram_size) == 0;
}

static bool set_write(struct mount_options *options, const char *value)
{
    options->engine.write_through = strcmp(value, "through") == 0;
    return options->engine.write_through || strcmp(value, "back") == 0;
}

static bool set_learn(struct mount_options *options, const char *value)
{
    options->engine.learn = strcmp(value, "yes") == 0;
    return options->engine.learn || strcmp(value, "no") == 0;
}

static bool set_reconfig_misses(struct mount_options *options, const char *value)
{
    guint64 misses;

    if (!g_ascii_string_to_unsigned(value, 10, 0, UINT32_MAX, &misses, NULL))
        return false;
    options->engine.policy.reconfig_misses = (uint32_t)misses;
    return true;
}

static bool set_reconfig_interval(struct mount_options *options, const char *value)
{
    return units_parse_duration(value, &options->engine.policy.reconfig_interval) == 0;
}

static bool set_half_life(struct mount_options *options, const char *value)
{
    int64_t *half_life = &options->engine.policy.half_life;

    return units_parse_duration(value, half_life) == 0 && *half_life > 0;
}

G_STATIC_ASSERT(ENGINE_MIN_CACHE_SIZE == 16 * MIB); /* as the table below says */

static const struct setting {
    const char *name;
    bool (*set)(struct mount_options *options, const char *value);
    const char *expected;
} settings[] = {
    {"cache", set_cache, "a directory"},
    {"cache_size", set_cache_size, "a size of at least 16M, such as 8G"},
    {"ram_size", set_ram_size, "a size, such as 128M"},
    {"state", set_state, "a directory"},
    {"write", set_write, "back or through"},
    {"write_on_close", set_write_on_close, "file patterns and programs, such as *.part:@lame"},
    {"write_on_exit", set_write_on_exit, "file patterns and programs, such as *.tmp:@gcc"},
    {"policy", set_policy, "a policy that exces-fuse(1) lists, such as exces"},
    {"reconfig_misses", set_reconfig_misses, "a whole number, such as 100"},
    {"reconfig_interval", set_reconfig_interval, "a time, such as 60 or 10min"},
    {"rank_half_life", set_half_life, "a time above zero, such as 600 or 2h"},
    {"learn", set_learn, "yes or no"},
    {"fsname", set_fsname, "a name"},
};

/* libfuse's helpers fail only for lack of memory, which GLib treats as fatal too. */
static void add_kernel_argument(struct mount_options *options, const char *argument)
{
    if (fuse_opt_add_arg(&options->kernel_args, argument) < 0)
        abort();
}

static void add_kernel_option(struct mount_options *options, const char *option)
{
    char *escaped = NULL;

    if (fuse_opt_add_opt_escaped(&escaped, option) < 0)
        abort();
    add_kernel_argument(options, "-o");
    add_kernel_argument(options, escaped);
    free(escaped);
}

static bool is_ignored(const char *option)
{
    for (size_t i = 0; i < G_N_ELEMENTS(ignored_prefixes); i++)
        if (g_str_has_prefix(option, ignored_prefixes[i]))
            return true;
    return g_strv_contains(ignored_options, option);
}

static int take_option(struct mount_options *options, const char *option, struct error *error)
{
    size_t name_length = strcspn(option, "=");
    g_autofree char *name = g_strndup(option, name_length);
    const char *value = option + name_length + (option[name_length] == '=');

    for (size_t i = 0; i < G_N_ELEMENTS(settings); i++) {
        if (strcmp(name, settings[i].name) != 0)
            continue;
        if (settings[i].set(options, value))
            return 0;
        return error_set(error, -EINVAL, "bad value '%s' for %s; give %s", value, name,
                         settings[i].expected);
    }
    if (is_ignored(option))
        return 0;
    int taken = disk_settings_take(options->disks, option, error);
    if (taken != 0)
        return MIN(taken, 0);
    if (!g_strv_contains(kernel_options, option))
        return error_set(error, -EINVAL, "unknown option '%s'", option);
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0)
        options->engine.read_only = strcmp(option, "ro") == 0;
    options->engine.allow_other |= strcmp(option, "allow_other") == 0;
    if (strcmp(option, "debug") == 0)
        options->foreground = true;
    add_kernel_option(options, option);
    return 0;
}

static int take_split_option(void *context, const char *option, int key G_GNUC_UNUSED,
                             struct fuse_args *kept G_GNUC_UNUSED)
{
    struct list_reader *reader = context;

    return take_option(reader->options, option, reader->error) < 0 ? -1 : 0;
}

void settings_init(struct mount_options *options)
{
    *options = (struct mount_options){0};
    options->engine.ram_size = DEFAULT_RAM_SIZE;
    options->disks = disk_settings_new();
    options->engine.policy = policy_default_config();
    add_kernel_argument(options, "exces-fuse");
}

int settings_take(struct mount_options *options, const char *list, struct error *error)
{
    char *words[] = {"exces-fuse", "-o", (char *)list, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(3, words);
    struct list_reader reader = {options, error};

    /* libfuse splits the list, so that backslashes work as for every other FUSE filesystem. */
    int result = fuse_opt_parse(&arguments, &reader, NULL, take_split_option);
    fuse_opt_free_args(&arguments);
    return result < 0 ? -EINVAL : 0;
}

void settings_finish(struct mount_options *options)
{
    g_autofree char *fsname =
        g_strconcat("fsname=", options->fsname ? options->fsname : options->paths.source, NULL);

    add_kernel_option(options, fsname);
    add_kernel_argument(options, fixed_options);
    options->mountpoint = options->paths.mountpoint;
    disk_settings_finish(options->disks, &options->engine);
    options->engine.mountpoint = options->paths.mountpoint;
    options->engine.source = options->paths.source;
    options->engine.cache_dir = options->paths.cache;
    options->engine.state_dir = options->paths.state;
    if (options->policy_name)
        options->engine.policy.name = options->policy_name;
}
