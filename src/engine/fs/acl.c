#include "engine/fs/acl.h"

#include <linux/posix_acl.h>
#include <sys/stat.h>

#include "base/xattrs.h"

/* A header, then entries of a 16-bit tag, 16 bits of permissions and an id, all little-endian. */
#define HEADER_SIZE    4
#define ENTRY_SIZE     8
#define AT_PERMISSIONS 2

static size_t find_entry(struct slice acl, unsigned tag)
{
    for (size_t at = HEADER_SIZE; at + ENTRY_SIZE <= acl.length; at += ENTRY_SIZE)
        if (((const uint8_t *)acl.data)[at] == tag)
            return at + AT_PERMISSIONS;
    return 0;
}

/* Where the permissions lie that stand for the mode's bits at `shift`; 0 if they are missing. */
static size_t find_class(struct slice acl, unsigned shift)
{
    if (shift != 3)
        return find_entry(acl, shift == 0 ? ACL_OTHER : ACL_USER_OBJ);
    size_t mask = find_entry(acl, ACL_MASK);
    return mask ? mask : find_entry(acl, ACL_GROUP_OBJ);
}

uint32_t acl_to_mode(struct slice acl, uint32_t mode)
{
    for (unsigned shift = 0; shift <= 6; shift += 3) {
        size_t at = find_class(acl, shift);

        if (at)
            mode = (mode & ~(7U << shift)) | (((const uint8_t *)acl.data)[at] & 7U) << shift;
    }
    return mode;
}

bool acl_is_extended(struct slice acl)
{
    return find_entry(acl, ACL_MASK) != 0;
}

static void assign_with_mode(GBytes **xattrs, struct slice acl, uint32_t mode)
{
    g_autofree uint8_t *copy = g_memdup2(acl.data, acl.length);

    for (unsigned shift = 0; shift <= 6; shift += 3) {
        size_t at = find_class(acl, shift);

        if (at)
            copy[at] = mode >> shift & 7U;
    }
    xattrs_assign(xattrs, XATTR_ACCESS_ACL, &(struct slice){copy, acl.length});
}

bool acl_follow_mode(GBytes **xattrs, uint32_t mode)
{
    struct slice acl;

    if (!xattrs_find(*xattrs, XATTR_ACCESS_ACL, &acl))
        return false;
    assign_with_mode(xattrs, acl, mode);
    return true;
}

GBytes *acl_inherit(GBytes *dir_xattrs, uint32_t *mode, uint32_t umask)
{
    GBytes *xattrs = NULL;
    struct slice inherited;

    if (S_ISLNK(*mode))
        return NULL;
    if (!xattrs_find(dir_xattrs, XATTR_DEFAULT_ACL, &inherited)) {
        *mode &= ~(umask & ACCESSPERMS);
        return NULL;
    }
    *mode &= acl_to_mode(inherited, *mode);
    if (acl_is_extended(inherited))
        assign_with_mode(&xattrs, inherited, *mode);
    if (S_ISDIR(*mode))
        xattrs_assign(&xattrs, XATTR_DEFAULT_ACL, &inherited);
    return xattrs;
}
