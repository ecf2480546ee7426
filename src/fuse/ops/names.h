/* Looking up, listing, making and removing names. */
#ifndef EXCES_FUSE_OPS_NAMES_H
#define EXCES_FUSE_OPS_NAMES_H

#include <fuse_lowlevel.h>

void on_lookup(fuse_req_t request, fuse_ino_t dir, const char *name);
void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t references);
void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets);
void on_mknod(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode, dev_t rdev);
void on_mkdir(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode);
void on_symlink(fuse_req_t request, const char *target, fuse_ino_t dir, const char *name);
void on_link(fuse_req_t request, fuse_ino_t node, fuse_ino_t dir, const char *name);
void on_unlink(fuse_req_t request, fuse_ino_t dir, const char *name);
void on_rmdir(fuse_req_t request, fuse_ino_t dir, const char *name);
void on_rename(fuse_req_t request, fuse_ino_t from_dir, const char *from_name, fuse_ino_t to_dir,
               const char *to_name, unsigned flags);
void on_readdir(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie,
                struct fuse_file_info *file);
void on_readdirplus(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie,
                    struct fuse_file_info *file);

#endif
