#include "fuse/config_keys.h"

#include <errno.h>

#include "base/spelling.h"
#include "fuse/settings.h"

#define SOURCE_KEY "source"

/* Errors here lack the file and line, which take_section adds. */
struct reader {
    const struct config_keys *keys;
    struct mount_options *options;
    const struct inifile_entry *entry;
    GHashTable *joined; /* option -> its items so far */
    const struct inifile_entry *source;
    struct error *error;
};

/* The SUBDIR of NAME@SUBDIR is a path, and keeps its case. Free the result with g_free. */
static char *option_name(const struct inifile_entry *entry)
{
    size_t length = strcspn(entry->key, "@");
    g_autofree char *typed = g_strndup(entry->key, length);
    g_autofree char *name = spelling_key(typed);
    g_autofree char *subdir = entry->key[length] ? spelling_trim(entry->key + length + 1) : NULL;

    return g_strjoin("@", name, subdir, NULL);
}

/* The first of `entries`, which may be NULL, that sets the option. */
static const struct inifile_entry *find_entry(const GPtrArray *entries, const char *name)
{
    for (unsigned i = 0; entries && i < entries->len; i++) {
        g_autofree char *its_name = option_name(entries->pdata[i]);

        if (strcmp(its_name, name) == 0)
            return entries->pdata[i];
    }
    return NULL;
}

static int take_value(struct reader *reader, const char *name, const char *value)
{
    g_autofree char *option = g_strconcat(name, "=", value, NULL);

    return settings_take(reader->options, option, reader->error);
}

static int take_flag(struct reader *reader, const char *name)
{
    static const char *const opposites[][2] = {
        {"ro", "rw"}, {"dev", "nodev"}, {"suid", "nosuid"}, {"exec", "noexec"}, {"sync", "async"}};
    const char *option;
    bool is_on;

    if (!spelling_flag(reader->entry->value, &is_on))
        return error_set(reader->error, -EINVAL, "bad value '%s' for %s; give yes or no",
                         reader->entry->value, name);
    /* The kernel has no way to take back allow_other and its like. */
    const struct inifile_entry *own = find_entry(reader->keys->own, name);
    if (own && own != reader->entry)
        return 0;
    option = is_on ? name : NULL;
    for (size_t i = 0; !is_on && i < G_N_ELEMENTS(opposites); i++)
        for (size_t side = 0; side < 2; side++)
            if (strcmp(name, opposites[i][side]) == 0)
                option = opposites[i][!side];
    return option ? settings_take(reader->options, option, reader->error) : 0;
}

static int take_joined(struct reader *reader, const char *name)
{
    g_auto(GStrv) items = g_strsplit(reader->entry->value, ":", -1);

    for (char **item = items; *item; item++) {
        g_autofree char *typed = *item;

        *item = spelling_trim(typed);
    }
    g_autofree char *added = g_strjoinv(":", items);
    const char *earlier = *added ? g_hash_table_lookup(reader->joined, name) : NULL;
    char *all = earlier ? g_strjoin(":", earlier, added, NULL) : g_strdup(added);

    g_hash_table_insert(reader->joined, g_strdup(name), all);
    return take_value(reader, name, all);
}

/* A bare name is never a file here, as its meaning would depend on the current directory. */
static int take_profile_name(struct reader *reader, const char *name, const char *profile)
{
    if (profile_find(profile) || g_hash_table_contains(reader->keys->profiles, profile))
        return take_value(reader, name, profile);

    g_autofree char *built_in = profile_list_names();
    g_auto(GStrv) built_in_names = g_strsplit(built_in, ", ", -1);
    g_autoptr(GPtrArray) names = g_ptr_array_new();
    g_autoptr(GList) defined = g_hash_table_get_keys(reader->keys->profiles);

    for (char **each = built_in_names; *each; each++)
        g_ptr_array_add(names, *each);
    for (GList *each = defined; each; each = each->next)
        g_ptr_array_add(names, each->data);
    g_ptr_array_add(names, NULL);
    return error_set(reader->error, -EINVAL,
                     "unknown profile '%s'; the nearest is %s. A file needs its full path",
                     reader->entry->value,
                     spelling_nearest(profile, (const char *const *)names->pdata));
}

/* Refuses free text that its writer may have meant otherwise than it would be read. */
static int check_text(struct reader *reader, const char *name, enum setting_kind kind)
{
    const struct inifile_entry *entry = reader->entry;
    const char *value = entry->value;
    bool is_list = kind == SETTING_ITEM || kind == SETTING_JOINED;

    if (kind == SETTING_PATH && *value != '/')
        return error_set(reader->error, -EINVAL, "bad value '%s' for %s; give a full path, from /",
                         value, name);
    if (entry->is_quoted)
        return 0;
    /* "Album #1", or "sync ; stop". */
    if (*entry->comment && ((entry->comment[1] && !g_ascii_isspace(entry->comment[1])) ||
                            (kind == SETTING_TEXT && *entry->comment == ';')))
        return error_set(reader->error, -EINVAL,
                         "'%s' may be a comment or part of the value; put the value in quotes",
                         entry->comment);
    if (is_list &&
        (strpbrk(value, ",;") || (kind == SETTING_ITEM && strstr(value, " *.")) ||
         (kind == SETTING_JOINED && g_regex_match_simple("[^: ] +[*@]", value, G_REGEX_RAW, 0))))
        return error_set(reader->error, -EINVAL,
                         "'%s' looks like several; write a line '%s = ...' for each, or put it in "
                         "quotes if it is one",
                         value, name);
    return 0;
}

static int take_known(struct reader *reader, const char *name, enum setting_kind kind)
{
    const char *value = reader->entry->value;
    g_autofree char *word = spelling_fold(value);

    if (kind == SETTING_FLAG)
        return take_flag(reader, name);
    if (kind == SETTING_WORD)
        return take_value(reader, name, word);
    if (kind == SETTING_PROFILE && !strchr(value, '/'))
        return take_profile_name(reader, name, word);
    int result = check_text(reader, name, kind == SETTING_PROFILE ? SETTING_PATH : kind);
    if (result < 0)
        return result;
    if (strcmp(name, SOURCE_KEY) == 0) {
        reader->source = reader->entry;
        return 0;
    }
    return kind == SETTING_JOINED ? take_joined(reader, name) : take_value(reader, name, value);
}

static int take_entry(struct reader *reader, const GPtrArray *entries)
{
    g_autofree char *name = option_name(reader->entry);
    bool is_source = strcmp(name, SOURCE_KEY) == 0;
    enum setting_kind kind = is_source ? SETTING_PATH : settings_kind(name);

    if (kind == SETTING_UNKNOWN)
        return error_set(reader->error, -EINVAL, "unknown key '%s'; the nearest is %s",
                         reader->entry->key, settings_nearest(name, SOURCE_KEY));
    if (is_source && entries != reader->keys->own)
        return error_set(reader->error, -EINVAL, "source belongs under [mount MOUNTPOINT]");
    const struct inifile_entry *first =
        kind == SETTING_ITEM || kind == SETTING_JOINED ? reader->entry : find_entry(entries, name);
    if (first != reader->entry)
        return error_set(reader->error, -EINVAL, "%s was given on line %d; remove one", name,
                         first->line);
    return take_known(reader, name, kind);
}

static int take_section(struct reader *reader, const GPtrArray *entries)
{
    for (unsigned i = 0; entries && i < entries->len; i++) {
        reader->entry = entries->pdata[i];
        if (take_entry(reader, entries) < 0)
            return inifile_refuse(reader->keys->file, reader->entry->line, reader->error, "%s",
                                  reader->error->text);
    }
    return 0;
}

int config_keys_apply(const struct config_keys *keys, struct mount_options *options,
                      const struct inifile_entry **source, struct error *error)
{
    g_autoptr(GHashTable) joined = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    struct reader reader = {.keys = keys, .options = options, .joined = joined, .error = error};
    int result = take_section(&reader, keys->defaults);

    if (result == 0)
        result = take_section(&reader, keys->own);
    *source = reader.source;
    return result;
}
