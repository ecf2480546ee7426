#include "base/xattrs.h"
#include "engine/drain/step.h"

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
    /* It was given away behind the mount, which would have cleared these had they been there. */
    bool has_new_owner = wanted.uid != file->attr.uid || wanted.gid != file->attr.gid;
    if (has_new_owner && !S_ISDIR(wanted.mode))
        wanted.mode &= found.attr.mode | ~(uint32_t)(S_ISUID | S_ISGID);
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
    if (rc == 0 && disk_traits(request->spindle->disk)->needs_fsyncs)
        rc = disk_fsync(&request->errand, handle);
    description_clear(&found);
    return rc;
}
