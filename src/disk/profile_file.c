#include "disk/profile_file.h"

#include <errno.h>
#include <glib.h>
#include <stddef.h>
#include <string.h>

#include "base/spelling.h"
#include "base/units.h"

#define LONGEST_VALUE 200

enum kind {
    BASE,
    NAME,
    WATTS,
    JOULES,
    DURATION,
    RATE,
    COUNT,
};

static const char *const expectations[] = {
    [NAME] = "a name of 1 to 63 bytes in UTF-8",
    [WATTS] = "watts with a decimal point, such as 7.5",
    [JOULES] = "joules with a decimal point, such as 2.94",
    [DURATION] = "a duration, such as 1.6s or 10min",
    [RATE] = "bytes a second, such as 150M",
    [COUNT] = "a whole number, or 0 for no limit",
};

#define MEMBER(name) #name, offsetof(struct profile, name)

/* `base` is first so that the others override it, wherever it stands in the file. */
static const struct key {
    const char *name;
    size_t offset;
    enum kind kind;
    bool required; /* unless there is a base */
} keys[] = {
    {"base", 0, BASE, false},
    {MEMBER(name), NAME, false},
    {MEMBER(active_watts), WATTS, true},
    {MEMBER(idle_watts), WATTS, true},
    {MEMBER(standby_watts), WATTS, true},
    {MEMBER(spin_up_time), DURATION, true},
    {MEMBER(spin_up_joules), JOULES, true},
    {MEMBER(spin_down_time), DURATION, false},
    {MEMBER(spin_down_joules), JOULES, false},
    {MEMBER(access_time), DURATION, false},
    {MEMBER(transfer_rate), RATE, false},
    {MEMBER(least_timeout), DURATION, false},
    {MEMBER(spin_ups_a_day), COUNT, false},
};

#define KEYS G_N_ELEMENTS(keys)

struct reading {
    const struct inifile *file;
    const struct inifile_entry *given[KEYS];
    struct error *error;
};

/* The index of the key that `name` is, or is nearest to. */
static size_t find_key(const char *name)
{
    const char *names[KEYS + 1] = {0};
    size_t index = 0;

    for (size_t i = 0; i < KEYS; i++)
        names[i] = keys[i].name;
    for (const char *nearest = spelling_nearest(name, names); names[index] != nearest;)
        index++;
    return index;
}

static int line_of(const struct reading *reading, const char *name)
{
    const struct inifile_entry *entry = reading->given[find_key(name)];

    return entry ? entry->line : 0;
}

static int take_entry(struct reading *reading, const struct inifile_entry *entry)
{
    g_autofree char *typed = spelling_key(entry->key);
    size_t key = find_key(typed);

    if (strcmp(typed, keys[key].name) != 0)
        return inifile_refuse(reading->file, entry->line, reading->error,
                              "unknown key '%s'; the nearest is %s", entry->key, keys[key].name);
    if (reading->given[key])
        return inifile_refuse(reading->file, entry->line, reading->error,
                              "%s was given on line %d; remove one", keys[key].name,
                              reading->given[key]->line);
    if (strlen(entry->value) > LONGEST_VALUE)
        return inifile_refuse(reading->file, entry->line, reading->error,
                              "the line is too long; write one key = value on each");
    reading->given[key] = entry;
    return 0;
}

static int take_section(struct reading *reading, const struct inifile_section *section)
{
    int result = 0;

    for (unsigned i = 0; result == 0 && i < section->entries->len; i++)
        result = take_entry(reading, section->entries->pdata[i]);
    return result;
}

static bool assign(struct profile *profile, const struct key *key, const char *typed)
{
    g_autofree char *value = key->kind == NAME ? spelling_trim(typed) : spelling_fold(typed);
    void *member = (char *)profile + key->offset;
    guint64 count;

    switch (key->kind) {
    case BASE:
        return profile_find(value) != NULL;
    case NAME:
        return *value && g_utf8_validate(value, -1, NULL) &&
               g_strlcpy(profile->name, value, sizeof profile->name) < sizeof profile->name;
    case WATTS:
    case JOULES:
        return units_parse_real(value, key->kind == WATTS ? "W" : "J", member);
    case RATE:
        return units_parse_size(value, member) == 0;
    case DURATION:
        return units_parse_duration(value, member) == 0;
    case COUNT:
        if (!g_ascii_string_to_unsigned(value, 10, 0, UINT32_MAX, &count, NULL))
            return false;
        *(uint32_t *)member = (uint32_t)count;
        return true;
    }
    return false;
}

static int check_complete(const struct reading *reading, const struct inifile_section *section)
{
    for (size_t i = 0; i < KEYS && !reading->given[0]; i++)
        if (keys[i].required && !reading->given[i])
            return inifile_refuse(reading->file, MAX(section->line, 1), reading->error,
                                  "%s is missing; add it, or add base = default", keys[i].name);
    return 0;
}

static int build(const struct reading *reading, const struct inifile_section *section,
                 const char *name, struct profile *profile)
{
    g_autofree char *base_name = spelling_fold(reading->given[0] ? reading->given[0]->value : "");
    const struct profile *base = profile_find(base_name);
    g_autofree char *names = profile_list_names();

    *profile = base ? *base
                    : (struct profile){.least_timeout = profile_default()->least_timeout,
                                       .spin_ups_a_day = profile_default()->spin_ups_a_day};
    g_strlcpy(profile->name, name, sizeof profile->name);
    for (size_t i = 0; i < KEYS; i++) {
        const struct inifile_entry *entry = reading->given[i];

        if (entry && !assign(profile, &keys[i], entry->value))
            return inifile_refuse(reading->file, entry->line, reading->error,
                                  "%s is '%s'; it takes %s%s", keys[i].name, entry->value,
                                  keys[i].kind == BASE ? "one of " : "",
                                  keys[i].kind == BASE ? names : expectations[keys[i].kind]);
    }
    int result = check_complete(reading, section);
    if (result < 0 || profile->idle_watts > profile->standby_watts)
        return result;
    return inifile_refuse(reading->file,
                          MAX(line_of(reading, "idle_watts"), line_of(reading, "standby_watts")),
                          reading->error, "idle_watts (%g) must be above standby_watts (%g)",
                          profile->idle_watts, profile->standby_watts);
}

int profile_read_section(const struct inifile *file, const struct inifile_section *section,
                         struct profile *profile, struct error *error)
{
    struct reading reading = {.file = file, .error = error};
    int result = take_section(&reading, section);

    return result < 0 ? result : build(&reading, section, section->name, profile);
}

static int read_whole(const struct inifile *file, struct profile *profile, struct error *error)
{
    struct reading reading = {.file = file, .error = error};
    g_autofree char *name = g_path_get_basename(file->path);
    int result = 0;

    for (unsigned i = 0; result == 0 && i < file->sections->len; i++) {
        const struct inifile_section *section = file->sections->pdata[i];

        if (i > 0 && section->entries->len > 0 && strcmp(section->kind, "profile") != 0) {
            const struct inifile_entry *first = section->entries->pdata[0];

            return inifile_refuse(file, first->line, error,
                                  "%s is under [%s]; the only section is [profile]", first->key,
                                  section->kind);
        }
        result = take_section(&reading, section);
    }
    return result < 0 ? result : build(&reading, file->sections->pdata[0], name, profile);
}

static int load_file(const char *path, struct profile *profile, struct error *error)
{
    struct inifile *file;
    int result = inifile_read(path, &file, error);

    if (result == -EINVAL || result == -EILSEQ)
        return result;
    if (result < 0) {
        g_autofree char *names = profile_list_names();

        return error_set(error, result, "cannot read the profile %s: %s; give a file or one of %s",
                         path, strerror(-result), names);
    }
    result = read_whole(file, profile, error);
    inifile_free(file);
    return result;
}

int profile_load(const char *name_or_path, struct profile *profile, struct error *error)
{
    g_autofree char *name = g_strstrip(g_strdup(name_or_path));
    const struct profile *built_in = profile_find(name);
    struct profile loaded;
    int result = built_in ? 0 : load_file(name_or_path, &loaded, error);

    if (result == 0)
        *profile = built_in ? *built_in : loaded;
    return result;
}
