#include <fcntl.h>

#include "base/xattrs.h"
#include "engine/core/contents.h"
#include "engine/drain/step.h"

#define BUFFER_SIZE MIB

static int write_zeros(struct request *request, int fd, uint64_t start, uint64_t end)
{
    g_autofree void *zeros = g_malloc0(BUFFER_SIZE);
    int rc = 0;

    for (; rc == 0 && start < end; start += BUFFER_SIZE)
        rc = disk_write_all(&request->errand, fd, zeros, MIN(end - start, BUFFER_SIZE), start);
    return rc;
}

static int punch_holes(struct request *request, const struct plan_file *file, int fd)
{
    int rc = 0;

    for (unsigned i = 0; rc == 0 && i < file->data->len; i++) {
        const struct range *hole = &g_array_index(file->data, struct range, i);

        if (range_has_data(hole))
            continue;
        rc = disk_allocate(&request->errand, fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                           hole->start, hole->end - hole->start);
        if (rc == -EOPNOTSUPP)
            rc = write_zeros(request, fd, hole->start, MIN(hole->end, file->floor));
    }
    return rc;
}

static int reserve_space(struct request *request, const struct plan_file *file, int fd)
{
    int rc = 0;

    for (unsigned i = 0; rc == 0 && i < file->reserved->len; i++) {
        const struct range *range = &g_array_index(file->reserved, struct range, i);

        rc = disk_allocate(&request->errand, fd, FALLOC_FL_KEEP_SIZE, range->start,
                           range->end - range->start);
    }
    return rc == -EOPNOTSUPP ? 0 : rc;
}

/* Neighbouring ranges go in one write. Raises `*size` to the end of what was written. */
static int write_ranges(struct request *request, const GArray *ranges, int fd, uint64_t *size)
{
    g_autofree char *buffer = g_malloc(MIN(BUFFER_SIZE, (size_t)ranges->len * PIECE_SIZE_MAX));
    uint64_t start = 0;
    size_t filled = 0;
    int rc = 0;

    for (unsigned i = 0; rc == 0 && i < ranges->len; i++) {
        const struct range *range = &g_array_index(ranges, struct range, i);
        size_t length = range->end - range->start;

        if (!range_has_data(range))
            continue;
        if (filled > 0 && (range->start != start + filled || filled + length > BUFFER_SIZE)) {
            rc = disk_write_all(&request->errand, fd, buffer, filled, start);
            filled = 0;
        }
        if (filled == 0)
            start = range->start;
        if (rc == 0 && contents_read_range(request->engine, range, buffer + filled) < 0)
            rc = -EBADMSG;
        filled += length;
        *size = MAX(*size, range->end);
    }
    return rc == 0 && filled > 0 ? disk_write_all(&request->errand, fd, buffer, filled, start) : rc;
}

int step_write_data(struct request *request, const struct plan_file *file, int handle)
{
    struct description found;
    int fd = disk_reopen(&request->errand, handle, O_RDWR);
    int rc = fd < 0 ? fd : disk_stat(&request->errand, fd, "", &found);
    uint64_t size = rc == 0 ? found.attr.size : 0;

    if (rc == 0 && (size > file->floor || file->truncates)) {
        size = file->floor;
        rc = disk_truncate(&request->errand, fd, size);
    }
    if (rc == 0)
        rc = punch_holes(request, file, fd);
    if (rc == 0)
        rc = reserve_space(request, file, fd);
    if (rc == 0)
        rc = write_ranges(request, file->data, fd, &size);
    if (rc == 0 && size != file->attr.size)
        rc = disk_truncate(&request->errand, fd, file->attr.size);
    disk_release(&request->errand, fd);
    return rc;
}

/* Makes one xattr on the disk, where the file has `found`, what the plan has. */
static int match_xattr(struct request *request, const struct plan_file *file, int handle,
                       GBytes *found, const char *name)
{
    struct slice wanted;
    struct slice have;

    if (xattrs_find(file->xattrs, name, &wanted))
        return disk_set_xattr(&request->errand, handle, name, &wanted);
    return xattrs_find(found, name, &have) ? disk_set_xattr(&request->errand, handle, name, NULL)
                                           : 0;
}

static int write_xattrs(struct request *request, const struct plan_file *file, int handle,
                        GBytes *found, bool lost_capabilities)
{
    const GPtrArray *names = file->changed_xattrs;
    struct slice value;
    int rc = 0;

    /* Old values go first, so that the new ones fit wherever they did in the mount. */
    for (unsigned i = 0; rc == 0 && names && i < names->len; i++)
        if (xattrs_find(found, names->pdata[i], &value) &&
            (!xattrs_find(file->xattrs, names->pdata[i], &value) ||
             g_str_has_prefix(names->pdata[i], "user.")))
            rc = disk_set_xattr(&request->errand, handle, names->pdata[i], NULL);
    /* A new file inherits from the directory as it is now, not as it was then. */
    if (rc == 0 && plan_is_new(file) && !xattrs_find(file->xattrs, XATTR_ACCESS_ACL, &value))
        rc = match_xattr(request, file, handle, found, XATTR_ACCESS_ACL);
    if (rc == 0 && plan_is_new(file) && !xattrs_find(file->xattrs, XATTR_DEFAULT_ACL, &value))
        rc = match_xattr(request, file, handle, found, XATTR_DEFAULT_ACL);
    for (unsigned i = 0; rc == 0 && names && i < names->len; i++)
        rc = match_xattr(request, file, handle, NULL, names->pdata[i]);
    if (rc == 0 && lost_capabilities)
        rc = match_xattr(request, file, handle, NULL, XATTR_CAPABILITIES);
    return rc;
}

int step_write_attr(struct request *request, const struct plan_file *file, int handle)
{
    struct description found;
    uid_t uid = request->engine->uid;
    int rc = disk_describe(&request->errand, handle, "", false, &found);

    if (rc < 0)
        return rc;
    struct attr wanted = found.attr;
    attr_copy_fields(&wanted, &file->attr, file->fields);
    unsigned fields = attr_ownership_to_set(&found.attr, &wanted);
    unsigned owners = fields & (FIELD_UID | FIELD_GID);
    if (owners)
        rc = disk_set_attr(&request->errand, handle, &wanted, owners);
    if (rc == 0)
        rc = write_xattrs(request, file, handle, found.xattrs, owners || file->data);
    if (rc == 0 && (fields & FIELD_MODE || (file->changed_xattrs && file->fields & FIELD_MODE)))
        rc = disk_set_attr(&request->errand, handle, &wanted, FIELD_MODE);

    unsigned times = (file->fields | (file->data ? FIELD_MTIME : 0U)) & (FIELD_ATIME | FIELD_MTIME);
    /* Only its owner can set a file's times, though others may write to it. */
    if (rc == 0 && times && (uid == 0 || uid == found.attr.uid))
        rc = disk_set_attr(&request->errand, handle, &file->attr, times);
    if (rc == 0 && disk_traits(request->engine->disk)->needs_fsyncs)
        rc = disk_fsync(&request->errand, handle);
    description_clear(&found);
    return rc;
}
