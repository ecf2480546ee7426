/* What else lies on the disks, and how it is mounted: the system, logs, swap, atime, ext4. */
#include <string.h>

#include "cli/doctor/exam.h"
#include "disk/sysfs.h"

static bool has_option(const struct mount_entry *mount, const char *option)
{
    g_auto(GStrv) options = g_strsplit(mount->options, ",", -1);

    return g_strv_contains((const char *const *)options, option);
}

/* Where a mount is covered, its path would name the one on top. */
static void suggest_remount(struct exam *exam, struct finding *finding,
                            const struct mount_entry *mount, const char *words)
{
    if (mounts_find(exam->mounts, mount->path) == mount)
        exam_command(finding, words, mount->path);
}

static void check_atime(struct exam *exam, const struct mount_entry *mount, const char *disk)
{
    if (has_option(mount, "noatime"))
        return;
    struct finding *finding =
        exam_note(exam, "atime",
                  "%s on %s keeps access times: reading a file there, even from RAM, writes "
                  "to the disk%s",
                  mount->path, disk, has_option(mount, "relatime") ? " once a day" : "");

    exam_fix(finding, "Mount it with noatime, in /etc/fstab too.");
    suggest_remount(exam, finding, mount, "mount -o remount,noatime");
}

/* The kernel has one thread for all filesystems, and only the disk could tell which it is at. */
static void check_lazy_init(struct exam *exam, const struct mount_entry *mount, const char *disk)
{
    if (strcmp(mount->type, "ext4") != 0 || has_option(mount, "noinit_itable") ||
        !exam_has_process(exam, "ext4lazyinit"))
        return;
    struct finding *finding =
        exam_note(exam, "lazy_init",
                  "ext4lazyinit is running: if %s on %s is new, its inode tables are being zeroed, "
                  "which can take days",
                  mount->path, disk);

    exam_fix(finding, "Let it finish at full speed.");
    suggest_remount(exam, finding, mount, "mount -o remount,init_itable=0");
}

static void check_mounts(struct exam *exam)
{
    for (unsigned i = 0; i < exam->mounts->len; i++) {
        const struct mount_entry *mount = &g_array_index(exam->mounts, struct mount_entry, i);
        const char *disk = exam_disk_of_mount(exam, mount);

        if (!disk || has_option(mount, "ro"))
            continue;
        check_atime(exam, mount, disk);
        check_lazy_init(exam, mount, disk);
    }
}

static void check_system(struct exam *exam)
{
    static const struct {
        const char *path;
        const char *check;
        const char *fix;
    } places[] = {
        {"/", "system", "A disk that holds the system rarely rests. Move the system to an SSD."},
        {"/var", "system", "Move it to another disk."},
        {"/tmp", "system", "Mount a tmpfs there."},
        {"/var/log", "logs",
         "Move it to another disk, or keep logs in RAM: Storage=volatile in journald.conf."},
        {"/var/log/journal", "logs", "Set Storage=volatile in journald.conf."},
    };
    const struct mount_entry *reported = NULL;
    const char *reported_as = NULL;

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        const struct mount_entry *mount = exam_follow(exam, places[i].path);
        const char *disk = exam_disk_of_mount(exam, mount);

        if (!disk || (mount == reported && g_strcmp0(places[i].check, reported_as) == 0))
            continue;
        exam_fix(exam_note(exam, places[i].check, "%s lies on %s", places[i].path, disk), "%s",
                 places[i].fix);
        reported = mount;
        reported_as = places[i].check;
    }
}

/* No swap file is in an EXCES mount, but it may be under one. */
static const char *disk_of_swap_file(struct exam *exam, const char *path)
{
    g_autoptr(GArray) others = g_array_new(FALSE, FALSE, sizeof(struct mount_entry));

    for (unsigned i = 0; i < exam->mounts->len; i++)
        if (strcmp(g_array_index(exam->mounts, struct mount_entry, i).type, EXCES_TYPE) != 0)
            g_array_append_val(others, g_array_index(exam->mounts, struct mount_entry, i));
    return exam_disk_of_mount(exam, mounts_find(others, path));
}

static void check_swap(struct exam *exam)
{
    g_autofree char *table = sysfs_text("/proc", "swaps");
    g_auto(GStrv) lines = g_strsplit(table, "\n", -1);

    for (char **line = lines; *line; line++) {
        g_autofree char *field = g_strndup(*line, strcspn(*line, " \t"));
        g_autofree char *path = g_strcompress(field);
        const char *disk = g_str_has_prefix(path, "/dev/") ? exam_disk_of_node(exam, path)
                           : *path == '/'                  ? disk_of_swap_file(exam, path)
                                                           : NULL;

        if (!disk)
            continue;
        struct finding *finding =
            exam_note(exam, "swap", "the swap space %s lies on %s", path, disk);
        exam_fix(finding, "Swap to another disk or to zram, and take this one out of /etc/fstab.");
        exam_command(finding, "swapoff", path);
    }
}

void examine_filesystems(struct exam *exam)
{
    check_system(exam);
    check_swap(exam);
    check_mounts(exam);
}
