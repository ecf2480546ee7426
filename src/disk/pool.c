#include "disk/pool.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/log.h"
#include "base/mounts.h"

static void close_branch(void *element)
{
    close(*(int *)element);
}

static void warn(const char *path)
{
    log_warning("cannot sync the mergerfs pool's branches by way of %s: %s; a late write "
                "may wake a disk",
                path, g_strerror(errno));
}

/* The list is like "/mnt/a=RW:/mnt/b=NC,4G". */
static GArray *open_listed(const char *pool)
{
    GArray *branches = g_array_new(FALSE, FALSE, sizeof(int));
    g_autofree char *control = g_build_filename(pool, ".mergerfs", NULL);
    g_autofree char *list = g_malloc0(XATTR_SIZE_MAX + 1);

    g_array_set_clear_func(branches, close_branch);
    if (getxattr(control, "user.mergerfs.branches", list, XATTR_SIZE_MAX) < 0)
        warn(control);
    g_auto(GStrv) paths = g_strsplit(list, ":", -1);
    for (char **path = paths; *path; path++) {
        char *mode = strrchr(*path, '=');

        if (mode)
            *mode = '\0';
        int fd = open(*path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        if (fd < 0)
            warn(*path);
        else
            g_array_append_val(branches, fd);
    }
    return branches;
}

GArray *pool_open_branches(uint64_t mount_id)
{
    g_autoptr(GArray) mounts = mounts_read();

    for (unsigned i = 0; i < mounts->len; i++) {
        const struct mount_entry *mount = &g_array_index(mounts, struct mount_entry, i);

        if (mount->id == mount_id && strcmp(mount->type, "fuse.mergerfs") == 0)
            return open_listed(mount->path);
    }
    return NULL;
}
