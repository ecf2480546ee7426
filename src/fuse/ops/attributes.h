/* Attributes, link targets and free space. */
#ifndef EXCES_FUSE_OPS_ATTRIBUTES_H
#define EXCES_FUSE_OPS_ATTRIBUTES_H

#include <fuse_lowlevel.h>

void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file);
void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *given, int valid,
                struct fuse_file_info *file);
void on_readlink(fuse_req_t request, fuse_ino_t node);
void on_statfs(fuse_req_t request, fuse_ino_t node);
void on_getxattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t size);
void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t size);
void on_setxattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value,
                 size_t size, int flags);
void on_removexattr(fuse_req_t request, fuse_ino_t node, const char *name);

#endif
