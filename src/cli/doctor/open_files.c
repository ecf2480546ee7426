/* Processes that reach a disk without passing the mount. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/doctor/exam.h"
#include "disk/sysfs.h"

/* In order of how surely each keeps a disk up. */
enum use {
    USE_NONE,
    USE_PROGRAM,
    USE_DIRECTORY,
    USE_READING,
    USE_WRITING,
    USE_LOGGING,
};

struct holding {
    enum use use; /* the worst so far */
    const char *disk;
    char *path;
    unsigned count;
};

/* A btrfs subvolume has a device number that only its mount leads to. */
static const struct mount_entry *mount_by_id(const struct exam *exam, const struct statx *status)
{
    for (unsigned i = 0; status->stx_mask & STATX_MNT_ID && i < exam->mounts->len; i++)
        if (g_array_index(exam->mounts, struct mount_entry, i).id == status->stx_mnt_id)
            return &g_array_index(exam->mounts, struct mount_entry, i);
    return NULL;
}

static bool is_log(const char *path)
{
    return g_str_has_suffix(path, ".log") || g_str_has_suffix(path, ".journal") ||
           strstr(path, "/log/") || strstr(path, "/logs/");
}

/* `link` is in /proc. What it leads to is held in RAM, so asking about it reads nothing. */
static void consider(struct exam *exam, const char *link, enum use use, struct holding *holding)
{
    struct statx status;
    struct stat own;

    if (statx(AT_FDCWD, link, AT_STATX_DONT_SYNC | AT_NO_AUTOMOUNT, STATX_MNT_ID, &status) < 0)
        return;
    const struct mount_entry *mount = mount_by_id(exam, &status);
    const char *disk =
        mount ? exam_disk_of_mount(exam, mount)
              : exam_disk_of_device(exam, makedev(status.stx_dev_major, status.stx_dev_minor));
    g_autofree char *path = disk ? g_file_read_link(link, NULL) : NULL;
    if (!path)
        return;
    /* The link's own mode tells how the file was opened. */
    if (use == USE_READING && lstat(link, &own) == 0 && own.st_mode & S_IWUSR)
        use = is_log(path) ? USE_LOGGING : USE_WRITING;
    /* Every process has something of the root filesystem, which is a finding of its own. */
    if (use < USE_WRITING && mount && strcmp(mount->path, "/") == 0)
        return;
    holding->count++;
    if (use > holding->use) {
        g_free(holding->path);
        *holding = (struct holding){use, disk, g_steal_pointer(&path), holding->count};
    }
}

static void report(struct exam *exam, const struct exam_process *process,
                   const struct holding *holding)
{
    static const char *const verbs[] = {[USE_PROGRAM] = "runs from",
                                        [USE_DIRECTORY] = "works in",
                                        [USE_READING] = "is reading",
                                        [USE_WRITING] = "is writing to",
                                        [USE_LOGGING] = "logs to"};
    g_autofree char *mountpoint = reply_text(exam->status, "mountpoint");
    g_autofree char *more =
        holding->count > 1 ? g_strdup_printf(", and uses %u more there", holding->count - 1) : NULL;
    struct finding *finding =
        exam_note(exam, holding->use == USE_LOGGING ? "logs" : "open_files",
                  "%s[%d] %s %s, directly on %s%s", process->name, process->pid,
                  verbs[holding->use], holding->path, holding->disk, more ? more : "");

    exam_fix(finding,
             "Have it use %s or another disk. If it began before the mount was made, restart it.",
             mountpoint);
}

/* False if the process is closed to this user. */
static bool examine_process(struct exam *exam, const struct exam_process *process)
{
    g_autofree char *dir = g_strdup_printf("/proc/%d", process->pid);
    g_autofree char *program = g_build_filename(dir, "exe", NULL);
    g_autofree char *directory = g_build_filename(dir, "cwd", NULL);
    struct holding holding = {0};
    char first;

    if (readlink(directory, &first, 1) < 0)
        return errno != EACCES;
    g_auto(GStrv) descriptors = sysfs_list(dir, "fd");
    consider(exam, program, USE_PROGRAM, &holding);
    consider(exam, directory, USE_DIRECTORY, &holding);
    for (char **link = descriptors; *link; link++)
        consider(exam, *link, USE_READING, &holding);
    if (holding.use != USE_NONE)
        report(exam, process, &holding);
    g_free(holding.path);
    return true;
}

void examine_open_files(struct exam *exam)
{
    pid_t daemon = (pid_t)cli_count(exam->status, "pid");
    unsigned closed = 0;

    for (unsigned i = 0; i < exam->processes->len; i++) {
        const struct exam_process *process =
            &g_array_index(exam->processes, struct exam_process, i);

        if (process->pid != daemon && process->pid != getpid())
            closed += !examine_process(exam, process);
    }
    if (closed > 0)
        exam_note(exam, "open_files", "%u process%s closed to this user%s", closed,
                  closed == 1 ? " is" : "es are", geteuid() != 0 ? "; try sudo" : "");
}
