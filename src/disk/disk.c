#include "disk/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/clock.h"
#include "base/xattrs.h"
#include "disk/gate.h"
#include "disk/pool.h"

#define EXFAT_MAGIC 0x2011bab0
#define NTFS3_MAGIC 0x7366746e

static bool supports_xattr(int fd, const char *name)
{
    return fgetxattr(fd, name, NULL, 0) >= 0 || errno != EOPNOTSUPP;
}

/* These fold case, refuse some names or lack links and owners: only they can say what succeeds. */
static bool is_foreign_filesystem(const struct statfs *filesystem, dev_t device)
{
    bool fuse_on_block_device = filesystem->f_type == FUSE_SUPER_MAGIC && major(device) != 0;

    return filesystem->f_type == MSDOS_SUPER_MAGIC || filesystem->f_type == EXFAT_MAGIC ||
           filesystem->f_type == NTFS3_MAGIC || fuse_on_block_device;
}

static char *identify(const char *source, const struct statfs *filesystem, dev_t device,
                      const struct stamp *root)
{
    uint64_t id;

    memcpy(&id, &filesystem->f_fsid, sizeof id);
    /* Some filesystems give no id, or their device number, which a reboot may change. */
    if (id == 0 || id == device)
        id = checksum(source, strlen(source), 0);
    return g_strdup_printf("%016" PRIx64 "-%" PRIx64 "-%" PRIx64, id, root->ino, root->birth);
}

static char *name_device(dev_t device)
{
    g_autofree char *link = g_strdup_printf("/sys/dev/block/%u:%u", major(device), minor(device));
    g_autofree char *target = g_file_read_link(link, NULL);

    return g_path_get_basename(target ? target : link);
}

static int learn_traits(struct disk *disk, const char *source)
{
    const struct errand errand = {.disk = disk, .operation = "mount"};
    struct description root;
    struct statfs filesystem = {0};
    int rc = disk_stat(&errand, disk->root, "", &root);

    if (rc == 0)
        rc = io_result(fstatfs(disk->root, &filesystem));
    if (rc < 0)
        return rc;
    dev_t device = g_array_index(disk->volumes, struct volume, 0).device;
    disk->branches = pool_open_branches(g_array_index(disk->volumes, struct volume, 0).mount_id);
    disk->traits = (struct disk_traits){
        .identity = identify(source, &filesystem, device, &root.stamp),
        .device = device,
        .device_name = name_device(device),
        .is_foreign = is_foreign_filesystem(&filesystem, device),
        /* A drain knows directories by inode number, which in a pool changes with the path. */
        .can_buffer = !is_foreign_filesystem(&filesystem, device) && !disk->branches,
        .has_xattrs = supports_xattr(disk->root, "user.exces"),
        .has_acls = supports_xattr(disk->root, XATTR_ACCESS_ACL),
        .needs_fsyncs = filesystem.f_type == FUSE_SUPER_MAGIC,
    };
    return 0;
}

int disk_open(const char *source, struct disk **opened, struct error *error)
{
    if (access("/proc/self/fd", X_OK) < 0)
        return error_set(error, -ENOENT, "/proc is not mounted; mount it and try again");
    int root = io_result(open(source, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (root < 0)
        return error_set(error, root, "cannot open SOURCE %s: %s", source, strerror(-root));

    struct disk *disk = g_new0(struct disk, 1);
    disk->root = root;
    disk->volumes = g_array_new(FALSE, FALSE, sizeof(struct volume));
    disk->power.since = disk->power.last_demand = clock_now();
    pthread_mutex_init(&disk->lock, NULL);
    int rc = learn_traits(disk, source);
    if (rc < 0) {
        disk_close(disk);
        return error_set(error, rc, "cannot examine SOURCE %s: %s", source, strerror(-rc));
    }
    *opened = disk;
    return 0;
}

void disk_close(struct disk *disk)
{
    for (unsigned i = 0; i < disk->volumes->len; i++) {
        int fd = g_array_index(disk->volumes, struct volume, i).fd;

        if (fd >= 0)
            close(fd);
    }
    close(disk->root);
    g_array_unref(disk->volumes);
    g_clear_pointer(&disk->branches, g_array_unref);
    g_free(disk->traits.identity);
    g_free(disk->traits.device_name);
    pthread_mutex_destroy(&disk->lock);
    g_free(disk);
}

const struct disk_traits *disk_traits(const struct disk *disk)
{
    return &disk->traits;
}

int disk_find_drives(const struct disk *disk, const struct drives_config *config,
                     struct drives **found, struct error *error)
{
    return drives_find(disk->root, config, found, error);
}

int disk_lock(struct disk *disk)
{
    /* Any other failure means that the filesystem has no locks, which must not bar its use. */
    return flock(disk->root, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK ? -EBUSY : 0;
}

void gate_proc_path(char path[PROC_PATH_SIZE], int handle, const char *name)
{
    g_snprintf(path, PROC_PATH_SIZE, "/proc/self/fd/%d%s%s", handle, *name ? "/" : "", name);
}

int gate_lend_permission(const char *proc_path, mode_t bits)
{
    struct stat status;

    if (stat(proc_path, &status) < 0 || status.st_uid != geteuid())
        return -1;
    mode_t mode = status.st_mode & ALLPERMS;
    if ((mode & bits) == bits || chmod(proc_path, mode | bits) < 0)
        return -1;
    return (int)mode;
}
