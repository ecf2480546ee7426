#include "engine/advice/access.h"

#include <endian.h>
#include <errno.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include "base/xattrs.h"
#include "engine/core/state.h"

static bool is_member(const struct adviser *adviser, gid_t group)
{
    for (size_t i = 0; i < adviser->group_count; i++)
        if (adviser->groups[i] == group)
            return true;
    return false;
}

static bool grants(unsigned permissions, unsigned wanted)
{
    return (permissions & wanted) == wanted;
}

/* For anyone but the owner. The mode's group bits are the ACL's mask. */
static bool acl_allows(const struct adviser *adviser, const struct attr *attr, struct slice acl,
                       unsigned wanted)
{
    struct posix_acl_xattr_entry entry;
    bool in_a_group = false;
    bool a_group_grants = false;

    for (size_t at = sizeof(struct posix_acl_xattr_header); at + sizeof entry <= acl.length;
         at += sizeof entry) {
        memcpy(&entry, (const char *)acl.data + at, sizeof entry);
        unsigned tag = le16toh(entry.e_tag);
        uint32_t id = tag == ACL_GROUP_OBJ ? attr->gid : le32toh(entry.e_id);
        bool granted = grants(le16toh(entry.e_perm) & attr->mode >> 3, wanted);

        if (tag == ACL_USER && id == adviser->uid)
            return granted;
        if ((tag == ACL_GROUP_OBJ || tag == ACL_GROUP) && is_member(adviser, id)) {
            in_a_group = true;
            a_group_grants |= granted;
        }
    }
    return in_a_group ? a_group_grants : grants(attr->mode, wanted);
}

bool access_allows(const struct adviser *adviser, const struct node *node, unsigned wanted)
{
    const struct attr *attr = &node->attr;
    struct slice acl;

    if (adviser->trusted)
        return true;
    if (adviser->uid == attr->uid)
        return grants(attr->mode >> 6, wanted);
    /* Like the kernel, ignore an ACL whose mask is empty. */
    if (attr->mode & S_IRWXG && xattrs_find(node->xattrs, XATTR_ACCESS_ACL, &acl))
        return acl_allows(adviser, attr, acl, wanted);
    return grants(is_member(adviser, attr->gid) ? attr->mode >> 3 : attr->mode, wanted);
}

int access_admit(const struct engine *engine, const struct adviser *adviser, struct error *error)
{
    if (adviser->trusted || engine->config.allow_other)
        return 0;
    return error_set(error, -EACCES, "this mount is closed to you; it needs allow_other");
}
