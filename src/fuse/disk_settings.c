#include "fuse/disk_settings.h"

#include <errno.h>

#include "base/clock.h"
#include "base/spelling.h"
#include "base/units.h"
#include "disk/profile_file.h"

#define DEFAULT_DIRTY_AGE (SECOND * 3600 * 24)

struct setting {
    const char *name;
    enum setting_kind kind;
    /* Fills `error` only if it has more to say than what was expected. */
    bool (*set)(struct disk_config *config, const char *value, struct error *error);
    const char *expected;
};

struct choice {
    const struct setting *setting;
    const char *subdir; /* NULL for every disk */
    const char *value;
    const struct profile *profile; /* if the value names one that the configuration file defines */
};

struct disk_settings {
    GHashTable *profiles; /* may be NULL */
    GStringChunk *texts;
    GArray *choices;
    GArray *configs; /* of struct disk_config */
};

static bool set_disk(struct disk_config *config, const char *value,
                     struct error *error G_GNUC_UNUSED)
{
    config->drives.devices = value;
    return *value == '/';
}

static bool set_stop_command(struct disk_config *config, const char *value,
                             struct error *error G_GNUC_UNUSED)
{
    config->drives.stop_command = value;
    return *value != '\0';
}

static bool set_power_query(struct disk_config *config, const char *value,
                            struct error *error G_GNUC_UNUSED)
{
    bool may_query;
    bool valid = spelling_flag(value, &may_query);

    config->drives.never_query = !may_query;
    return valid;
}

static bool set_profile(struct disk_config *config, const char *value, struct error *error)
{
    return profile_load(value, &config->spindown.profile, error) == 0;
}

/* Zero is refused: to hdparm it means never, and here it would mean at once. */
static bool parse_time_or_never(const char *value, int64_t *time)
{
    *time = NEVER;
    return strcmp(value, "never") == 0 || (units_parse_duration(value, time) == 0 && *time > 0);
}

static bool set_spindown(struct disk_config *config, const char *value,
                         struct error *error G_GNUC_UNUSED)
{
    config->spindown.timeout = SPINDOWN_AUTO;
    return strcmp(value, "auto") == 0 || parse_time_or_never(value, &config->spindown.timeout);
}

static bool set_max_spinups(struct disk_config *config, const char *value,
                            struct error *error G_GNUC_UNUSED)
{
    guint64 count = 0;
    bool valid = g_ascii_string_to_unsigned(value, 10, 1, 86400, &count, NULL);

    config->spindown.max_spinups = (uint32_t)count;
    return valid;
}

static bool set_max_dirty_age(struct disk_config *config, const char *value,
                              struct error *error G_GNUC_UNUSED)
{
    return parse_time_or_never(value, &config->max_dirty_age);
}

static const struct setting known[] = {
    {"disk", SETTING_PATH, set_disk, "devices, such as /dev/sda:/dev/sdb"},
    {"stop_command", SETTING_TEXT, set_stop_command, "a command"},
    {"power_query", SETTING_WORD, set_power_query, "yes or no"},
    {"profile", SETTING_PROFILE, set_profile, "a profile's name or file"},
    {"spindown", SETTING_WORD, set_spindown,
     "auto, never or a time above zero, such as 600 or 10min"},
    {"max_spinups", SETTING_WORD, set_max_spinups, "a number from 1 to 86400, such as 24"},
    {"max_dirty_age", SETTING_WORD, set_max_dirty_age, "never or a time above zero, such as 24h"},
};

static const struct setting *find_setting(const char *option)
{
    size_t length = strcspn(option, "@=");

    for (size_t i = 0; i < G_N_ELEMENTS(known); i++)
        if (strncmp(option, known[i].name, length) == 0 && !known[i].name[length])
            return &known[i];
    return NULL;
}

enum setting_kind disk_settings_kind(const char *name)
{
    const struct setting *setting = find_setting(name);

    return setting ? setting->kind : SETTING_UNKNOWN;
}

void disk_settings_add_names(GPtrArray *names)
{
    for (size_t i = 0; i < G_N_ELEMENTS(known); i++)
        g_ptr_array_add(names, (char *)known[i].name);
}

struct disk_settings *disk_settings_new(void)
{
    struct disk_settings *settings = g_new(struct disk_settings, 1);

    *settings = (struct disk_settings){NULL, g_string_chunk_new(256),
                                       g_array_new(FALSE, FALSE, sizeof(struct choice)),
                                       g_array_new(FALSE, FALSE, sizeof(struct disk_config))};
    return settings;
}

void disk_settings_free(struct disk_settings *settings)
{
    g_clear_pointer(&settings->profiles, g_hash_table_unref);
    g_string_chunk_free(settings->texts);
    g_array_unref(settings->choices);
    g_array_unref(settings->configs);
    g_free(settings);
}

void disk_settings_use_profiles(struct disk_settings *settings, GHashTable *profiles)
{
    g_clear_pointer(&settings->profiles, g_hash_table_unref);
    settings->profiles = g_hash_table_ref(profiles);
}

/* "/a/./b/" and "a/b" are the same place beneath SOURCE. */
static const char *keep_subdir(struct disk_settings *settings, const char *start, size_t length)
{
    g_autofree char *typed = g_strdup_printf("./%.*s", (int)length, start);
    g_autofree char *rooted = g_canonicalize_filename(typed, "/");

    return g_string_chunk_insert_const(settings->texts, rooted + 1);
}

int disk_settings_take(struct disk_settings *settings, const char *option, struct error *error)
{
    size_t name_length = strcspn(option, "@=");
    size_t key_length = strcspn(option, "=");
    struct choice choice = {.setting = find_setting(option)};
    struct disk_config scratch;

    if (!choice.setting)
        return 0;
    choice.value =
        g_string_chunk_insert(settings->texts, option + key_length + (option[key_length] == '='));
    if (name_length < key_length)
        choice.subdir =
            keep_subdir(settings, option + name_length + 1, key_length - name_length - 1);
    if (choice.setting->kind == SETTING_PROFILE && settings->profiles) {
        g_autofree char *name = spelling_fold(choice.value);

        choice.profile = g_hash_table_lookup(settings->profiles, name);
    }
    error_set(error, -EINVAL, "bad value '%s' for %s; give %s", choice.value, choice.setting->name,
              choice.setting->expected);
    if (!choice.profile && !choice.setting->set(&scratch, choice.value, error))
        return -EINVAL;
    g_array_append_val(settings->choices, choice);
    return 1;
}

static void apply_choices(const struct disk_settings *settings, struct disk_config *config)
{
    struct error unused;

    for (unsigned i = 0; i < settings->choices->len; i++) {
        const struct choice *choice = &g_array_index(settings->choices, struct choice, i);

        if (choice->subdir != config->subdir)
            continue;
        if (choice->profile)
            config->spindown.profile = *choice->profile;
        else
            choice->setting->set(config, choice->value, &unused);
    }
}

void disk_settings_finish(struct disk_settings *settings, struct engine_config *config)
{
    g_autoptr(GHashTable) seen = g_hash_table_new(NULL, NULL);

    config->disk = (struct disk_config){.spindown.profile = *profile_default(),
                                        .max_dirty_age = DEFAULT_DIRTY_AGE};
    apply_choices(settings, &config->disk);
    for (unsigned i = 0; i < settings->choices->len; i++) {
        struct disk_config own = config->disk;

        own.subdir = g_array_index(settings->choices, struct choice, i).subdir;
        if (!own.subdir || !g_hash_table_add(seen, (void *)own.subdir))
            continue;
        /* Devices that were named for SOURCE's own filesystem say nothing of another. */
        if (*own.subdir)
            own.drives.devices = NULL;
        apply_choices(settings, &own);
        g_array_append_val(settings->configs, own);
    }
    config->other_disks = (const struct disk_config *)(void *)settings->configs->data;
    config->other_disk_count = settings->configs->len;
}
