/* A file's extended attributes, packed into one immutable GBytes. NULL is the empty set. */
#ifndef EXCES_BASE_XATTRS_H
#define EXCES_BASE_XATTRS_H

#include "base/wire.h"

#define XATTR_ACCESS_ACL   "system.posix_acl_access"
#define XATTR_DEFAULT_ACL  "system.posix_acl_default"
#define XATTR_CAPABILITIES "security.capability"

struct wire_reader xattrs_iterate(GBytes *set);

/* The name and value point into the set. */
bool xattrs_next(struct wire_reader *iterator, const char **name, struct slice *value);
bool xattrs_find(GBytes *set, const char *name, struct slice *value);

/* Replaces `*set` by one in which `name` has `value`, or is absent if `value` is NULL. */
void xattrs_assign(GBytes **set, const char *name, const struct slice *value);

/* Gives `name` in `*set` the value, or the absence, that it has in `from`. */
void xattrs_copy_one(GBytes **set, GBytes *from, const char *name);

bool xattrs_equal(GBytes *a, GBytes *b);
GBytes *xattrs_ref(GBytes *set);

#endif
