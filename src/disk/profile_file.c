#include "disk/profile_file.h"

#include <errno.h>
#include <glib.h>
#include <ini.h>
#include <stddef.h>
#include <string.h>

#include "base/units.h"
#include "disk/text_file.h"

#define LARGEST_QUANTITY 1e6

enum kind {
    BASE,
    NAME,
    WATTS,
    JOULES,
    DURATION,
    COUNT,
};

static const char *const expectations[] = {
    [NAME] = "a name of 1 to 63 bytes in UTF-8",
    [WATTS] = "watts with a decimal point, such as 7.5",
    [JOULES] = "joules with a decimal point, such as 2.94",
    [DURATION] = "a duration, such as 1.6s or 10min",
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
    {MEMBER(least_timeout), DURATION, false},
    {MEMBER(spin_ups_a_day), COUNT, false},
};

#define KEYS G_N_ELEMENTS(keys)

struct reading {
    const char *path;
    char **lines;
    int line; /* the last one handed to inih, from 1 */
    struct {
        int line; /* 0: not given */
        char value[INI_MAX_LINE];
    } given[KEYS];
    int refused_line;
    struct error *error;
};

G_GNUC_PRINTF(3, 4) static int refuse(struct reading *reading, int line, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *reason = g_strdup_vprintf(format, args);
    va_end(args);
    reading->refused_line = line;
    return error_set(reading->error, -EINVAL, "%s:%d: %s", reading->path, line, reason);
}

/* Levenshtein's distance to a valid key. */
static size_t distance(const char *typed, const char *key)
{
    size_t length = strlen(key);
    g_autofree size_t *row = g_new(size_t, length + 1);

    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (; *typed; typed++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= length; j++) {
            size_t replaced = diagonal + (*typed != key[j - 1]);
            size_t skipped = MIN(row[j], row[j - 1]) + 1;

            diagonal = row[j];
            row[j] = MIN(replaced, skipped);
        }
    }
    return row[length];
}

static size_t nearest_key(const char *typed)
{
    size_t best = 0;

    for (size_t i = 1; i < KEYS; i++)
        if (distance(typed, keys[i].name) < distance(typed, keys[best].name))
            best = i;
    return best;
}

/* Drops comments here, since inih would take the tail of a long one for another line. */
static char *next_line(char *buffer, int size, void *context)
{
    struct reading *reading = context;
    char *line = reading->lines[reading->line];

    if (!line || reading->refused_line)
        return NULL;
    reading->line++;
    for (char *at = line; *at; at++)
        if ((*at == '#' || *at == ';') && (at == line || at[-1] == ' ')) {
            *at = '\0';
            break;
        }
    if (g_strlcpy(buffer, g_strchomp(line), (size_t)size) + 1 < (size_t)size)
        return buffer;
    refuse(reading, reading->line, "the line is too long; write one key = value on each");
    return NULL;
}

static int take_pair(void *context, const char *section, const char *name, const char *value)
{
    struct reading *reading = context;
    g_autofree char *heading = g_strstrip(g_ascii_strdown(section, -1));
    g_autofree char *typed = g_strdelimit(g_ascii_strdown(name, -1), "- ", '_');
    size_t key = nearest_key(typed);
    size_t length = strlen(value);
    bool quoted = length >= 2 && strchr("\"'", *value) && value[length - 1] == *value;
    g_autofree char *bare = quoted ? g_strndup(value + 1, length - 2) : g_strdup(value);

    if (*heading && strcmp(heading, "profile") != 0)
        refuse(reading, reading->line, "%s is under [%s]; the only section is [profile]", name,
               section);
    else if (strcmp(typed, keys[key].name) != 0)
        refuse(reading, reading->line, "unknown key '%s'; the nearest is %s", name, keys[key].name);
    else if (reading->given[key].line)
        refuse(reading, reading->line, "%s was given on line %d; remove one", keys[key].name,
               reading->given[key].line);
    reading->given[key].line = reading->line;
    g_strlcpy(reading->given[key].value, g_strstrip(bare), sizeof reading->given[key].value);
    return !reading->refused_line;
}

static bool parse_quantity(const char *text, const char *unit, double *quantity)
{
    g_autofree char *digits = g_strndup(text, strspn(text, "0123456789."));
    const char *rest = text + strlen(digits);
    char *end;

    *quantity = g_ascii_strtod(digits, &end);
    rest += strspn(rest, " ");
    return *digits && !*end && *quantity <= LARGEST_QUANTITY &&
           (!*rest || g_ascii_strcasecmp(rest, unit) == 0);
}

static bool assign(struct profile *profile, const struct key *key, const char *value)
{
    void *member = (char *)profile + key->offset;
    guint64 count;

    switch (key->kind) {
    case BASE:
        return profile_find(value) != NULL;
    case NAME:
        return *value && !strstr(value, "\uFFFD") &&
               g_strlcpy(profile->name, value, sizeof profile->name) < sizeof profile->name;
    case WATTS:
    case JOULES:
        return parse_quantity(value, key->kind == WATTS ? "W" : "J", member);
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

static int build(struct reading *reading, struct profile *profile)
{
    const struct profile *base = profile_find(reading->given[0].value);
    g_autofree char *names = profile_list_names();
    g_autofree char *file_name = g_path_get_basename(reading->path);

    *profile = base ? *base
                    : (struct profile){.least_timeout = profile_default()->least_timeout,
                                       .spin_ups_a_day = profile_default()->spin_ups_a_day};
    g_strlcpy(profile->name, file_name, sizeof profile->name);
    for (size_t i = 0; i < KEYS; i++) {
        const char *value = reading->given[i].value;
        int line = reading->given[i].line;

        if (line && !assign(profile, &keys[i], value))
            return refuse(reading, line, "%s is '%s'; it takes %s%s", keys[i].name, value,
                          keys[i].kind == BASE ? "one of " : "",
                          keys[i].kind == BASE ? names : expectations[keys[i].kind]);
    }
    for (size_t i = 0; i < KEYS && !base; i++)
        if (keys[i].required && !reading->given[i].line)
            return error_set(reading->error, -EINVAL,
                             "%s: %s is missing; add it, or add base = default", reading->path,
                             keys[i].name);
    if (profile->idle_watts > profile->standby_watts)
        return 0;
    int idle = reading->given[nearest_key("idle_watts")].line;
    int standby = reading->given[nearest_key("standby_watts")].line;
    return refuse(reading, MAX(idle, standby), "idle_watts (%g) must be above standby_watts (%g)",
                  profile->idle_watts, profile->standby_watts);
}

static int load_file(const char *path, struct profile *profile, struct error *error)
{
    g_auto(GStrv) lines = NULL;
    int result = text_file_read(path, &lines);

    if (result == -EILSEQ)
        return error_set(error, result, "%s is not text; save the profile as UTF-8", path);
    if (result < 0) {
        g_autofree char *names = profile_list_names();

        return error_set(error, result, "cannot read the profile %s: %s; give a file or one of %s",
                         path, strerror(-result), names);
    }
    struct reading reading = {.path = path, .lines = lines, .error = error};
    int bad_line = ini_parse_stream(next_line, &reading, take_pair, &reading);
    if (bad_line && bad_line != reading.refused_line)
        return refuse(&reading, bad_line, "expected key = value, or [profile]");
    return reading.refused_line ? -EINVAL : build(&reading, profile);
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
