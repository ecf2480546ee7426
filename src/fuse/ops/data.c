#include "fuse/ops/data.h"

#include <errno.h>

#include "fuse/ops/served.h"

/* ENOSYS tells the kernel to open files by itself from now on, which saves two round trips each. */
static void reply_open(fuse_req_t request, bool opens, struct fuse_file_info *file)
{
    file->keep_cache = true;
    if (opens)
        fuse_reply_open(request, file);
    else
        fuse_reply_err(request, ENOSYS);
}

void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)node;
    reply_open(request, ((struct served *)fuse_req_userdata(request))->opens_files, file);
}

void on_opendir(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)node;
    reply_open(request, ((struct served *)fuse_req_userdata(request))->opens_dirs, file);
}

void on_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
             struct fuse_file_info *file)
{
    struct caller caller = caller_of(request);
    g_autofree char *buffer = g_malloc(size);
    int rc = fs_read(engine_of(request), &caller, node, buffer, size, (uint64_t)offset);

    (void)file;
    if (rc < 0)
        fuse_reply_err(request, -rc);
    else
        fuse_reply_buf(request, buffer, (size_t)rc);
}

void on_write(fuse_req_t request, fuse_ino_t node, const char *data, size_t size, off_t offset,
              struct fuse_file_info *file)
{
    struct caller caller = caller_of(request);
    int rc =
        fs_write(engine_of(request), &caller, node, (struct slice){data, size}, (uint64_t)offset);

    (void)file;
    if (rc < 0)
        fuse_reply_err(request, -rc);
    else
        fuse_reply_write(request, (size_t)rc);
    fs_finish_write();
}

void on_fsync(fuse_req_t request, fuse_ino_t node, int data_only, struct fuse_file_info *file)
{
    struct caller caller = caller_of(request);

    (void)data_only;
    (void)file;
    fuse_reply_err(request, -fs_fsync(engine_of(request), &caller, node));
}

void on_flush(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct engine *engine = engine_of(request);
    struct caller caller = caller_of(request);

    (void)file;
    fuse_reply_err(request, fs_wants_close(engine) ? -fs_close(engine, &caller, node) : ENOSYS);
}

void on_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t length,
                  struct fuse_file_info *file)
{
    struct caller caller = caller_of(request);

    (void)file;
    fuse_reply_err(request, -fs_allocate(engine_of(request), &caller, node, mode, (uint64_t)offset,
                                         (uint64_t)length));
}

void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence,
              struct fuse_file_info *file)
{
    struct caller caller = caller_of(request);
    uint64_t found = (uint64_t)offset;
    int rc = fs_seek(engine_of(request), &caller, node, whence, &found);

    (void)file;
    if (rc < 0)
        fuse_reply_err(request, -rc);
    else
        fuse_reply_lseek(request, (off_t)found);
}
