#include "cli/doctor/exam.h"

#include <stdarg.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/process.h"
#include "cli/shell.h"
#include "disk/sysfs.h"
#include "disk/topology.h"
#include "ecd/blockdev.h"

#define LINKS_MAX 16

static void clear_finding(void *element)
{
    struct finding *finding = element;

    g_free(finding->text);
    g_free(finding->fix);
    g_free(finding->command);
}

static void clear_process(void *element)
{
    g_free(((struct exam_process *)element)->name);
}

static GArray *list_processes(void)
{
    GArray *processes = g_array_new(FALSE, FALSE, sizeof(struct exam_process));
    g_auto(GStrv) entries = sysfs_list("/proc", "");

    g_array_set_clear_func(processes, clear_process);
    for (char **entry = entries; *entry; entry++) {
        pid_t pid = (pid_t)g_ascii_strtoll(strrchr(*entry, '/') + 1, NULL, 10);
        struct exam_process process = {pid, pid > 0 ? process_name(pid) : NULL};

        if (process.name)
            g_array_append_val(processes, process);
    }
    return processes;
}

void exam_begin(struct exam *exam, json_object *status)
{
    *exam = (struct exam){
        .status = status,
        .mounts = mounts_read(),
        .processes = list_processes(),
        .devices = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
        .findings = g_array_new(FALSE, FALSE, sizeof(struct finding)),
    };
    g_array_set_clear_func(exam->findings, clear_finding);
}

void exam_end(struct exam *exam)
{
    g_array_unref(exam->mounts);
    g_array_unref(exam->processes);
    g_hash_table_unref(exam->devices);
    g_array_unref(exam->findings);
}

struct finding *exam_note(struct exam *exam, const char *check, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    struct finding finding = {.check = check, .text = g_strdup_vprintf(format, args)};
    va_end(args);
    g_array_append_val(exam->findings, finding);
    return &g_array_index(exam->findings, struct finding, exam->findings->len - 1);
}

void exam_fix(struct finding *finding, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    finding->fix = g_strdup_vprintf(format, args);
    va_end(args);
}

void exam_command(struct finding *finding, const char *words, const char *path)
{
    g_autofree char *word = shell_word(path);

    finding->command = g_strjoin(" ", words, word, NULL);
}

static bool has_drive(json_object *disk, const GPtrArray *beneath)
{
    g_autofree char *joined = reply_text(disk, "drives");
    g_auto(GStrv) drives = g_strsplit(joined, "+", -1);

    for (unsigned i = 0; i < beneath->len; i++)
        if (g_strv_contains((const char *const *)drives,
                            ((const struct topology_disk *)beneath->pdata[i])->name))
            return true;
    return false;
}

const char *exam_disk_of_device(struct exam *exam, dev_t device)
{
    json_object *disks = reply_member(exam->status, "disks");
    g_autofree char *number = g_strdup_printf("%u:%u", major(device), minor(device));
    void *name = NULL;

    if (g_hash_table_lookup_extended(exam->devices, number, NULL, &name))
        return name;
    g_autoptr(GPtrArray) beneath = topology_new();
    topology_add(beneath, "/sys", device, TOPOLOGY_MOUNTED);
    for (size_t i = 0; i < reply_length(disks) && !name; i++) {
        json_object *disk = json_object_array_get_idx(disks, i);

        if (reply_equals(disk, "device_number", number) || has_drive(disk, beneath))
            name = (char *)json_object_get_string(reply_member(disk, "device"));
    }
    g_hash_table_insert(exam->devices, g_steal_pointer(&number), name);
    return name;
}

const char *exam_disk_of_mount(struct exam *exam, const struct mount_entry *mount)
{
    dev_t device = mount ? blockdev_of(mount) : 0;

    return mount ? exam_disk_of_device(exam, device ? device : mount->device) : NULL;
}

const char *exam_disk_of_node(struct exam *exam, const char *node)
{
    struct stat status;

    if (!g_str_has_prefix(node, "/dev/") || stat(node, &status) < 0 || !S_ISBLK(status.st_mode))
        return NULL;
    return exam_disk_of_device(exam, status.st_rdev);
}

static bool could_wake(struct exam *exam, const struct mount_entry *mount)
{
    return !mount || exam_disk_of_mount(exam, mount) || strcmp(mount->type, EXCES_TYPE) == 0;
}

/* The path with its first link beyond `start` replaced by the target; NULL if there is none. */
static char *replace_link(const char *path, size_t start)
{
    for (size_t end = start + 1; end <= strlen(path); end++) {
        g_autofree char *head = path[end] == '/' || !path[end] ? g_strndup(path, end) : NULL;
        g_autofree char *target = head ? g_file_read_link(head, NULL) : NULL;

        if (target) {
            g_autofree char *dir = g_path_get_dirname(head);
            g_autofree char *whole = g_strconcat(target, path + end, NULL);

            return g_canonicalize_filename(whole, dir);
        }
    }
    return NULL;
}

/* The way to a mount point holds no link, and the kernel keeps it in RAM. */
const struct mount_entry *exam_follow(struct exam *exam, const char *path)
{
    g_autofree char *current = g_canonicalize_filename(path, "/");

    for (int links = 0; links < LINKS_MAX; links++) {
        const struct mount_entry *mount = mounts_find(exam->mounts, current);
        char *next = could_wake(exam, mount) ? NULL : replace_link(current, strlen(mount->path));

        if (!next)
            return mount;
        g_free(current);
        current = next;
    }
    return NULL;
}

bool exam_is_off_limits(struct exam *exam, const char *path)
{
    return could_wake(exam, exam_follow(exam, path));
}

char **exam_read_lines(struct exam *exam, const char *check, const char *path, bool *is_missing)
{
    g_autofree char *text = NULL;
    g_autoptr(GError) error = NULL;

    *is_missing = false;
    if (exam_is_off_limits(exam, path)) {
        exam_note(exam, check, "%s was not read, as that could wake the disk", path);
        return NULL;
    }
    if (g_file_get_contents(path, &text, NULL, &error))
        return g_strsplit(text, "\n", -1);
    *is_missing = error->code == G_FILE_ERROR_NOENT;
    if (!*is_missing)
        exam_note(exam, check, "%s cannot be read%s", path,
                  error->code == G_FILE_ERROR_ACCES ? "; try sudo" : "");
    return NULL;
}

bool exam_has_process(const struct exam *exam, const char *name)
{
    for (unsigned i = 0; i < exam->processes->len; i++)
        if (strcmp(g_array_index(exam->processes, struct exam_process, i).name, name) == 0)
            return true;
    return false;
}
