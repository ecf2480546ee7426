/* updatedb, which walks every filesystem that it is not told to leave. See updatedb.conf(5). */
#include <string.h>
#include <unistd.h>

#include "cli/doctor/exam.h"

#define CHECK    "updatedb"
#define SETTINGS "/etc/updatedb.conf"

static bool is_installed(struct exam *exam)
{
    static const char *const programs[] = {"/etc/alternatives/updatedb", "/usr/bin/updatedb",
                                           "/usr/sbin/updatedb"};

    for (size_t i = 0; i < G_N_ELEMENTS(programs); i++)
        if (exam_is_off_limits(exam, programs[i]) || access(programs[i], F_OK) == 0)
            return true;
    return false;
}

/* The words of a line such as: NAME = "one two". */
static char **read_list(char **lines, const char *name)
{
    g_autofree char *pattern = g_strdup_printf("^\\s*%s\\s*=\\s*\"([^\"]*)\"", name);
    g_autoptr(GRegex) regex = g_regex_new(pattern, G_REGEX_RAW, 0, NULL);

    for (char **line = lines; line && *line; line++) {
        g_autoptr(GMatchInfo) match = NULL;

        if (g_regex_match(regex, *line, 0, &match)) {
            g_autofree char *list = g_match_info_fetch(match, 1);

            return g_strsplit_set(list, " \t", -1);
        }
    }
    return g_new0(char *, 1);
}

static bool is_pruned(const struct mount_entry *mount, char **lines)
{
    g_auto(GStrv) paths = read_list(lines, "PRUNEPATHS");
    g_auto(GStrv) types = read_list(lines, "PRUNEFS");
    g_auto(GStrv) names = read_list(lines, "PRUNENAMES");
    g_auto(GStrv) parts = g_strsplit(mount->path, "/", -1);
    g_auto(GStrv) binds = read_list(lines, "PRUNE_BIND_MOUNTS");
    bool pruned = strcmp(mount->root, "/") != 0 && *binds &&
                  (strcmp(*binds, "yes") == 0 || strcmp(*binds, "1") == 0);

    for (char **path = paths; *path; path++)
        pruned |= **path && mounts_path_is_within(mount->path, *path);
    for (char **type = types; *type; type++)
        pruned |= g_ascii_strcasecmp(*type, mount->type) == 0;
    for (char **name = names; *name; name++)
        pruned |= **name && g_strv_contains((const char *const *)parts, *name);
    return pruned;
}

void examine_updatedb(struct exam *exam)
{
    bool is_missing = false;
    g_auto(GStrv) lines =
        is_installed(exam) ? exam_read_lines(exam, CHECK, SETTINGS, &is_missing) : NULL;

    for (unsigned i = 0; (lines || is_missing) && i < exam->mounts->len; i++) {
        const struct mount_entry *mount = &g_array_index(exam->mounts, struct mount_entry, i);
        const char *disk = exam_disk_of_mount(exam, mount);

        if (disk && mounts_find(exam->mounts, mount->path) == mount && !is_pruned(mount, lines))
            exam_fix(exam_note(exam, CHECK, "updatedb walks %s on %s, usually every day",
                               mount->path, disk),
                     "Add that path to PRUNEPATHS in " SETTINGS
                     ". Indexing the EXCES mount needs no disk.");
    }
}
