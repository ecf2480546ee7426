#include "fuse/settings.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/spelling.h"
#include "base/units.h"
#include "store/ram.h"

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

static bool set_flash_budget(struct mount_options *options, const char *value)
{
    return wear_parse_budget(value, &options->engine.flash_budget);
}

static bool set_base_power(struct mount_options *options, const char *value)
{
    return units_parse_real(value, "W", &options->engine.policy.base_watts);
}

static bool set_trace(struct mount_options *options, const char *value)
{
    g_autofree char *absolute = g_canonicalize_filename(value, NULL);

    options->engine.trace_path = g_intern_string(absolute);
    return value[0] != '\0';
}

static bool set_write(struct mount_options *options, const char *value)
{
    options->engine.write_through = strcmp(value, "through") == 0;
    return options->engine.write_through || strcmp(value, "back") == 0;
}

static bool set_learn(struct mount_options *options, const char *value)
{
    return spelling_flag(value, &options->engine.learn);
}

static bool set_pin(struct mount_options *options, const char *value)
{
    return selection_add_pin(options->selection, value);
}

static bool set_exclude(struct mount_options *options, const char *value)
{
    return selection_add_exclusion(options->selection, value);
}

static bool set_flash_wait(struct mount_options *options, const char *value)
{
    return units_parse_duration(value, &options->flash_wait) == 0;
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

/* Each is an option after -o and a key of the configuration file. */
static const struct setting {
    const char *name;
    enum setting_kind kind;
    bool (*set)(struct mount_options *options, const char *value);
    const char *expected;
} settings[] = {
    {"cache", SETTING_PATH, set_cache, "a directory"},
    {"cache_size", SETTING_WORD, set_cache_size, "a size of at least 16M, such as 8G"},
    {"ram_size", SETTING_WORD, set_ram_size, "a size, such as 128M"},
    {"flash_budget", SETTING_WORD, set_flash_budget,
     "auto, unlimited or a size above zero, such as 4G"},
    {"state", SETTING_PATH, set_state, "a directory"},
    {"write", SETTING_WORD, set_write, "back or through"},
    {"write_on_close", SETTING_JOINED, set_write_on_close,
     "file patterns and programs, such as *.part:@lame"},
    {"write_on_exit", SETTING_JOINED, set_write_on_exit,
     "file patterns and programs, such as *.tmp:@gcc"},
    {"policy", SETTING_WORD, set_policy, "auto, exces, smartsaver, psbc, greedydual or lru"},
    {"base_power", SETTING_WORD, set_base_power, "a number of watts, such as 15"},
    {"trace", SETTING_PATH, set_trace, "a file"},
    {"reconfig_misses", SETTING_WORD, set_reconfig_misses, "a whole number, such as 100"},
    {"reconfig_interval", SETTING_WORD, set_reconfig_interval, "a time, such as 60 or 10min"},
    {"rank_half_life", SETTING_WORD, set_half_life, "a time above zero, such as 600 or 2h"},
    {"learn", SETTING_WORD, set_learn, "yes or no"},
    {"pin", SETTING_ITEM, set_pin, "a path in the mount without '..', such as music/live"},
    {"exclude", SETTING_ITEM, set_exclude, "a path or pattern without '..' or '**', such as *.iso"},
    {"flash_wait", SETTING_WORD, set_flash_wait, "a time, such as 30 or 2min"},
    {"fsname", SETTING_TEXT, set_fsname, "a name"},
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

static const struct setting *find_setting(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(settings); i++)
        if (strcmp(name, settings[i].name) == 0)
            return &settings[i];
    return NULL;
}

enum setting_kind settings_kind(const char *name)
{
    const struct setting *setting = find_setting(name);

    if (setting)
        return setting->kind;
    return g_strv_contains(kernel_options, name) ? SETTING_FLAG : disk_settings_kind(name);
}

const char *settings_nearest(const char *typed, const char *also)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new();
    g_autofree char *name = g_strndup(typed, strcspn(typed, "@="));

    for (size_t i = 0; i < G_N_ELEMENTS(settings); i++)
        g_ptr_array_add(names, (char *)settings[i].name);
    disk_settings_add_names(names);
    for (const char *const *option = kernel_options; *option; option++)
        g_ptr_array_add(names, (char *)*option);
    g_ptr_array_add(names, (char *)also);
    g_ptr_array_add(names, NULL);
    return spelling_nearest(name, (const char *const *)names->pdata);
}

int settings_take(struct mount_options *options, const char *option, struct error *error)
{
    size_t name_length = strcspn(option, "=");
    g_autofree char *name = g_strndup(option, name_length);
    const char *value = option + name_length + (option[name_length] == '=');
    const struct setting *setting = find_setting(name);

    if (is_ignored(option))
        return 0;
    g_ptr_array_add(options->taken, g_strdup(option));
    if (setting && !setting->set(options, value))
        return error_set(error, -EINVAL, "bad value '%s' for %s; give %s", value, name,
                         setting->expected);
    if (setting)
        return 0;
    int taken = disk_settings_take(options->disks, option, error);
    if (taken != 0)
        return MIN(taken, 0);
    if (!g_strv_contains(kernel_options, option))
        return error_set(error, -EINVAL, "unknown option '%s'; the nearest is %s", option,
                         settings_nearest(option, "config"));
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0)
        options->engine.read_only = strcmp(option, "ro") == 0;
    options->engine.allow_other |= strcmp(option, "allow_other") == 0;
    if (strcmp(option, "debug") == 0)
        options->foreground = true;
    add_kernel_option(options, option);
    return 0;
}

void settings_init(struct mount_options *options)
{
    *options = (struct mount_options){0};
    options->engine.ram_size = DEFAULT_RAM_SIZE;
    options->disks = disk_settings_new();
    options->selection = selection_new();
    options->taken = g_ptr_array_new_with_free_func(g_free);
    options->engine.policy = policy_default_config();
    add_kernel_argument(options, "exces-fuse");
}

void settings_finish(struct mount_options *options)
{
    g_autofree char *fsname =
        g_strconcat("fsname=", options->fsname ? options->fsname : options->paths.source, NULL);

    add_kernel_option(options, fsname);
    add_kernel_argument(options, fixed_options);
    options->mountpoint = options->paths.mountpoint;
    disk_settings_finish(options->disks, &options->engine);
    selection_add_top(options->selection, options->paths.source);
    selection_add_top(options->selection, options->paths.mountpoint);
    selection_finish(options->selection, &options->engine);
    options->engine.mountpoint = options->paths.mountpoint;
    options->engine.source = options->paths.source;
    options->engine.cache_dir = options->paths.cache;
    options->engine.state_dir = options->paths.state;
    if (options->policy_name)
        options->engine.policy.name = options->policy_name;
}
