/* POSIX ACLs in their xattr form, which the kernel has validated. See acl(5) for the rules. */
#ifndef EXCES_ENGINE_FS_ACL_H
#define EXCES_ENGINE_FS_ACL_H

#include "base/wire.h"

/* `mode` with the permission bits that the ACL implies. */
uint32_t acl_to_mode(struct slice acl, uint32_t mode);

/* Whether the ACL says more than a mode can. */
bool acl_is_extended(struct slice acl);

/* Gives the access ACL in `*xattrs`, if any, the permission bits of `mode`. */
bool acl_follow_mode(GBytes **xattrs, uint32_t mode);

/* The ACLs and `*mode` of a file created in a directory with `dir_xattrs`. */
GBytes *acl_inherit(GBytes *dir_xattrs, uint32_t *mode, uint32_t umask);

#endif
