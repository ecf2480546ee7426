/* Whether the disks can be stopped, and whether the flash is up to its work. */
#include <string.h>

#include "base/text.h"
#include "base/units.h"
#include "cli/doctor/exam.h"
#include "disk/sysfs.h"
#include "disk/topology.h"
#include "ecd/blockdev.h"

#define USB_1_MEGABITS 12
#define SECTOR_SIZE    512

/* Flash is slow if it neither moves much nor answers quickly, over enough work to tell. */
#define ENOUGH_BUSY_MS  5000
#define SLOW_RATE       2e6
#define SLOW_REQUEST_MS 20

/* Columns of a block device's `stat`. */
enum column {
    READS = 0,
    SECTORS_READ = 2,
    WRITES = 4,
    SECTORS_WRITTEN = 6,
    BUSY_MS = 9,
    COLUMNS,
};

static void check_disk(struct exam *exam, json_object *disk)
{
    g_autofree char *name = reply_text(disk, "device");

    if (reply_flag(disk, "ignores_standby"))
        exam_fix(exam_note(exam, "standby", "%s did not stop when it was last told to", name),
                 "Mount with stop_command= and a tool that works, or with power_query=no if asking "
                 "is what starts it. The daemon's log has the disk's answer.");
    if (reply_equals(disk, "control", "external") && !exam_has_process(exam, "hd-idle"))
        exam_fix(exam_note(exam, "standby",
                           "the daemon may not stop %s, and hd-idle is not running", name),
                 "Mount as root, run hd-idle, or set the drive's own timer with hdparm -S.");
    if (!reply_member(disk, "timeout_seconds"))
        exam_fix(exam_note(exam, "standby", "%s is mounted with spindown=never", name),
                 "Mount with spindown=auto.");
}

static void check_link(struct exam *exam, const struct topology_disk *flash)
{
    g_autofree char *dir = g_strdup(flash->dir);

    for (char *slash; (slash = strrchr(dir, '/')) && !sysfs_has(dir, "speed");)
        *slash = '\0';
    g_autofree char *speed = *dir ? sysfs_text(dir, "speed") : g_strdup("");
    double megabits = g_ascii_strtod(speed, NULL);
    if (megabits > 0 && megabits <= USB_1_MEGABITS)
        exam_fix(exam_note(exam, "slow_flash", "the flash %s is connected at only %s Mbit/s",
                           flash->name, speed),
                 "Try another port, without a hub.");
}

/* By the kernel's counters, so that the test costs no wear. */
static void check_speed(struct exam *exam, const struct topology_disk *flash)
{
    g_autofree char *text = sysfs_text(flash->dir, "stat");
    double counts[COLUMNS];
    char *next = text;

    for (int column = 0; column < COLUMNS; column++)
        counts[column] = (double)g_ascii_strtoull(next, &next, 10);
    if (counts[BUSY_MS] < ENOUGH_BUSY_MS)
        return;
    double rate =
        (counts[SECTORS_READ] + counts[SECTORS_WRITTEN]) * SECTOR_SIZE / (counts[BUSY_MS] / 1000);
    double request_ms = counts[BUSY_MS] / MAX(counts[READS] + counts[WRITES], 1);
    if (rate >= SLOW_RATE || request_ms <= SLOW_REQUEST_MS)
        return;
    g_autofree char *size = units_format_size((uint64_t)rate);
    exam_fix(exam_note(exam, "slow_flash",
                       "the flash %s has moved only %s a second while busy, taking %.0f ms a "
                       "request; the disk spins for as long as it takes to fill",
                       flash->name, size, request_ms),
             "Use a faster stick or card, or a small SSD.");
}

/* The status has the path only as text for people. */
static const struct mount_entry *find_flash(const struct exam *exam, const char *path)
{
    const struct mount_entry *found = NULL;

    for (unsigned i = 0; i < exam->mounts->len; i++) {
        const struct mount_entry *mount = &g_array_index(exam->mounts, struct mount_entry, i);
        g_autofree char *shown = text_escape(mount->path);

        if (mounts_path_is_within(path, shown) &&
            (!found || strlen(mount->path) >= strlen(found->path)))
            found = mount;
    }
    return found;
}

static void check_budget(struct exam *exam, json_object *flash)
{
    g_autofree char *written = reply_size(flash, "bytes_written_today");
    g_autofree char *budget = reply_size(flash, "daily_budget");

    if (reply_member(flash, "daily_budget") &&
        reply_number(flash, "bytes_written_today") >= reply_number(flash, "daily_budget"))
        exam_fix(exam_note(exam, "flash",
                           "%s were written to the flash in 24 hours, against a "
                           "budget of %s, so every change wakes the disk",
                           written, budget),
                 "Raise flash_budget, if the flash can bear more writing.");
}

static void check_flash(struct exam *exam, json_object *flash)
{
    g_autofree char *path = reply_text(flash, "path");
    const struct mount_entry *mount = find_flash(exam, path);
    const char *disk = exam_disk_of_mount(exam, mount);
    g_autoptr(GPtrArray) beneath = topology_new();

    check_budget(exam, flash);
    if (disk) {
        exam_fix(exam_note(exam, "flash", "the cache %s lies on %s itself", path, disk),
                 "Give cache= a directory on flash.");
        return;
    }
    if (mount)
        topology_add(beneath, "/sys", blockdev_of(mount), TOPOLOGY_MOUNTED);
    for (unsigned i = 0; i < beneath->len; i++) {
        check_link(exam, beneath->pdata[i]);
        check_speed(exam, beneath->pdata[i]);
    }
}

void examine_devices(struct exam *exam)
{
    json_object *disks = reply_member(exam->status, "disks");
    json_object *flash = reply_member(exam->status, "flash");

    for (size_t i = 0; i < reply_length(disks); i++)
        check_disk(exam, json_object_array_get_idx(disks, i));
    if (reply_flag(flash, "present"))
        check_flash(exam, flash);
    else
        exam_fix(exam_note(exam, "flash", "there is no flash, so every change wakes the disk"),
                 "Add some with exces attach, or with exces enroll for good.");
}
