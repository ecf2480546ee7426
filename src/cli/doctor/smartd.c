/* smartd, which starts a disk for each poll unless told not to. See smartd.conf(5). */
#include <string.h>

#include "cli/doctor/exam.h"

#define CHECK "smartd"

/* What the directives of one line, after those of the last DEFAULT, come to. */
struct entry {
    bool spares_standby;
    bool is_ignored;
};

static struct entry read_directives(struct entry entry, char **words)
{
    for (char **word = words; word[0] && word[1]; word++) {
        if (strcmp(*word, "-n") == 0)
            entry.spares_standby =
                g_str_has_prefix(word[1], "standby") || g_str_has_prefix(word[1], "idle");
        entry.is_ignored |= strcmp(*word, "-d") == 0 && strcmp(word[1], "ignore") == 0;
    }
    return entry;
}

/* The words of the next entry, which may go on over several lines. Moves `*line` past it. */
static char **read_entry(char ***line)
{
    g_autoptr(GStrvBuilder) builder = g_strv_builder_new();

    for (bool goes_on = true; goes_on && **line; (*line)++) {
        g_autofree char *text = g_strndup(**line, strcspn(**line, "#"));

        goes_on = strchr(text, '\\') != NULL;
        text[strcspn(text, "\\")] = '\0';
        g_auto(GStrv) words = g_strsplit_set(text, " \t\r", -1);
        for (char **word = words; *word; word++)
            if (**word)
                g_strv_builder_add(builder, *word);
    }
    return g_strv_builder_end(builder);
}

static void report(struct exam *exam, const char *disk, const char *name, const char *path)
{
    struct finding *finding =
        exam_note(exam, CHECK, "smartd polls %s even in standby, which starts it", disk);

    exam_fix(finding, "Add '-n standby,q' to the line for %s in %s, and restart smartd.", name,
             path);
}

static void judge_scan(struct exam *exam, GHashTable *listed, const char *path)
{
    json_object *disks = reply_member(exam->status, "disks");

    for (size_t i = 0; i < reply_length(disks); i++) {
        g_autofree char *disk = reply_text(json_object_array_get_idx(disks, i), "device");

        if (!g_hash_table_contains(listed, disk))
            report(exam, disk, "DEVICESCAN", path);
    }
}

static void judge(struct exam *exam, char **lines, const char *path)
{
    g_autoptr(GHashTable) listed = g_hash_table_new(g_str_hash, g_str_equal);
    struct entry defaults = {0};

    while (*lines) {
        g_auto(GStrv) words = read_entry(&lines);
        struct entry entry = read_directives(defaults, words);
        bool wakes = !entry.spares_standby && !entry.is_ignored;
        const char *disk = *words ? exam_disk_of_node(exam, *words) : NULL;

        if (g_strcmp0(*words, "DEFAULT") == 0)
            defaults = read_directives((struct entry){0}, words);
        if (disk)
            g_hash_table_add(listed, (char *)disk);
        if (disk && wakes)
            report(exam, disk, *words, path);
        /* smartd reads no further. */
        if (g_strcmp0(*words, "DEVICESCAN") == 0) {
            if (wakes)
                judge_scan(exam, listed, path);
            return;
        }
    }
}

/* The file that its command line names, or NULL. */
static char *find_own_file(pid_t pid)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/cmdline", pid);
    g_autofree char *words = NULL;
    size_t size = 0;

    g_file_get_contents(path, &words, &size, NULL);
    for (size_t at = 0, next; at < size; at = next) {
        const char *word = words + at;

        next = at + strlen(word) + 1;
        if (strcmp(word, "-c") == 0 || strcmp(word, "--configfile") == 0)
            return next < size ? g_strdup(words + next) : NULL;
        if (g_str_has_prefix(word, "--configfile="))
            return g_strdup(strchr(word, '=') + 1);
        if (g_str_has_prefix(word, "-c/"))
            return g_strdup(strchr(word, '/'));
    }
    return NULL;
}

/* `own` is the file that smartd was given, or NULL. */
static void examine_settings(struct exam *exam, const char *own)
{
    const char *const usual[] = {"/etc/smartd.conf", "/etc/smartmontools/smartd.conf", NULL};
    const char *const named[] = {own, NULL};
    bool is_missing = true;

    for (const char *const *path = own ? named : usual; *path && **path == '/' && is_missing;
         path++) {
        g_auto(GStrv) lines = exam_read_lines(exam, CHECK, *path, &is_missing);

        if (lines)
            judge(exam, lines, *path);
    }
    /* Without a file it scans for all disks. */
    if (is_missing && !own)
        judge(exam, (char *[]){"DEVICESCAN", NULL}, usual[0]);
    else if (is_missing)
        exam_note(exam, CHECK, "smartd's settings, '%s', cannot be found", own);
}

void examine_smartd(struct exam *exam)
{
    bool uses_usual_file = false;

    for (unsigned i = 0; i < exam->processes->len; i++) {
        const struct exam_process *process =
            &g_array_index(exam->processes, struct exam_process, i);

        if (strcmp(process->name, "smartd") != 0)
            continue;
        g_autofree char *own = find_own_file(process->pid);
        if (own)
            examine_settings(exam, own);
        uses_usual_file |= !own;
    }
    if (uses_usual_file)
        examine_settings(exam, NULL);
}
