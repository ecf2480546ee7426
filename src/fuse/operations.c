#include "fuse/operations.h"

#include <errno.h>

#include "control/protocol.h"
#include "engine/fs.h"

/* The engine says when something changes, so the kernel may keep what it knows. */
#define CACHE_SECONDS 1e9

/* Read-ahead that waits for a spin-up must leave places for the read-ahead of cached files. */
#define BACKGROUND_REQUESTS 1024

/* The least that a name takes in a reply to readdir, and to readdirplus. */
#define DIRENT_BYTES      32
#define DIRENT_PLUS_BYTES 160

static struct engine *engine_of(fuse_req_t request)
{
    return ((struct served *)fuse_req_userdata(request))->engine;
}

static bool is_in_group(void *request, gid_t group)
{
    int count = fuse_req_getgroups(request, 0, NULL);
    g_autofree gid_t *groups = g_new(gid_t, (size_t)MAX(count, 1));
    int listed = fuse_req_getgroups(request, MAX(count, 0), groups);

    for (int i = 0; i < MIN(count, listed); i++)
        if (groups[i] == group)
            return true;
    return false;
}

static struct caller caller_of(fuse_req_t request)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);

    return (struct caller){context->uid,   context->gid, context->pid,
                           context->umask, is_in_group,  request};
}

static struct fuse_entry_param entry_of(const struct stat *status, fuse_ino_t node)
{
    return (struct fuse_entry_param){.ino = node,
                                     .attr = *status,
                                     .attr_timeout = CACHE_SECONDS,
                                     .entry_timeout = CACHE_SECONDS};
}

static void reply_entry(fuse_req_t request, int rc, const struct stat *status)
{
    struct engine *engine = engine_of(request);

    if (rc < 0) {
        fuse_reply_err(request, -rc);
        return;
    }
    struct fuse_entry_param entry = entry_of(status, status->st_ino);
    if (fuse_reply_entry(request, &entry) < 0)
        fs_forget(engine, status->st_ino, 1);
}

static void reply_attr(fuse_req_t request, int rc, const struct stat *status)
{
    if (rc < 0)
        fuse_reply_err(request, -rc);
    else
        fuse_reply_attr(request, status, CACHE_SECONDS);
}

/* `length` is that of `value`, or an error. A `size` of 0 asks for the length alone. */
static void reply_xattr(fuse_req_t request, int length, const void *value, size_t size)
{
    if (length < 0)
        fuse_reply_err(request, -length);
    else if (size == 0)
        fuse_reply_xattr(request, (size_t)length);
    else if (size < (size_t)length)
        fuse_reply_err(request, ERANGE);
    else
        fuse_reply_buf(request, value, (size_t)length);
}

static void on_init(void *data, struct fuse_conn_info *connection)
{
    struct served *served = data;
    unsigned wanted = FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_EXPLICIT_INVAL_DATA;

    if (fs_has_acls(served->engine))
        wanted |= FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK;
    connection->want |= connection->capable & wanted;
    /* Truncation and the clearing of set-id bits then come as setattr, with no open to see. */
    connection->want &= ~(unsigned)(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV |
                                    FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_SPLICE_READ);
    connection->max_write = MIN(connection->max_write, FS_WRITE_MAX);
    connection->max_background = BACKGROUND_REQUESTS;
    connection->congestion_threshold = BACKGROUND_REQUESTS;
    served->opens_files = !(connection->capable & FUSE_CAP_NO_OPEN_SUPPORT);
    served->opens_dirs = !(connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT);
}

/* ENOSYS tells the kernel to open files by itself from now on, which saves two round trips each. */
static void reply_open(fuse_req_t request, bool opens, struct fuse_file_info *file)
{
    file->keep_cache = true;
    if (opens)
        fuse_reply_open(request, file);
    else
        fuse_reply_err(request, ENOSYS);
}

static void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)node;
    reply_open(request, ((struct served *)fuse_req_userdata(request))->opens_files, file);
}

static void on_opendir(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)node;
    reply_open(request, ((struct served *)fuse_req_userdata(request))->opens_dirs, file);
}

static void on_lookup(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    struct caller caller = caller_of(request);
    struct stat status = {0};
    int rc = fs_lookup(engine_of(request), &caller, dir, name, &status);

    /* An entry with no inode lets the kernel remember that the name is missing. */
    reply_entry(request, rc == -ENOENT ? 0 : rc, &status);
}

static void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t references)
{
    fs_forget(engine_of(request), node, references);
    fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++)
        fs_forget(engine_of(request), forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct stat status;

    (void)file;
    reply_attr(request, fs_getattr(engine_of(request), node, &status), &status);
}

static void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *given, int valid,
                       struct fuse_file_info *file)
{
    const struct timespec now = {.tv_nsec = UTIME_NOW};
    const struct attr wanted = {
        .mode = given->st_mode,
        .uid = given->st_uid,
        .gid = given->st_gid,
        .size = (uint64_t)given->st_size,
        .atime = valid & FUSE_SET_ATTR_ATIME_NOW ? now : given->st_atim,
        .mtime = valid & FUSE_SET_ATTR_MTIME_NOW ? now : given->st_mtim,
    };
    unsigned fields = (valid & FUSE_SET_ATTR_MODE ? FIELD_MODE : 0U) |
                      (valid & FUSE_SET_ATTR_UID ? FIELD_UID : 0U) |
                      (valid & FUSE_SET_ATTR_GID ? FIELD_GID : 0U) |
                      (valid & FUSE_SET_ATTR_SIZE ? FIELD_DATA : 0U) |
                      (valid & FUSE_SET_ATTR_ATIME ? FIELD_ATIME : 0U) |
                      (valid & FUSE_SET_ATTR_MTIME ? FIELD_MTIME : 0U);
    struct caller caller = caller_of(request);
    struct stat status;

    (void)file;
    reply_attr(request, fs_setattr(engine_of(request), &caller, node, &wanted, fields, &status),
               &status);
}

static void on_readlink(fuse_req_t request, fuse_ino_t node)
{
    g_autofree char *target = NULL;
    int rc = fs_readlink(engine_of(request), node, &target);

    if (rc < 0)
        fuse_reply_err(request, -rc);
    else
        fuse_reply_readlink(request, target);
}

static void make(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode, dev_t rdev,
                 const char *target)
{
    struct caller caller = caller_of(request);
    struct stat status;

    reply_entry(request,
                fs_make(engine_of(request), &caller, dir, name, mode, rdev, target, &status),
                &status);
}

/* With no create operation, the kernel makes regular files this way too. */
static void on_mknod(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode, dev_t rdev)
{
    make(request, dir, name, mode, rdev, NULL);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode)
{
    make(request, dir, name, S_IFDIR | (mode & ALLPERMS), 0, NULL);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t dir, const char *name)
{
    make(request, dir, name, S_IFLNK | ACCESSPERMS, 0, target);
}

static void on_link(fuse_req_t request, fuse_ino_t node, fuse_ino_t dir, const char *name)
{
    struct caller caller = caller_of(request);
    struct stat status;

    reply_entry(request, fs_link(engine_of(request), &caller, node, dir, name, &status), &status);
}

static void on_unlink(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    struct caller caller = caller_of(request);

    fuse_reply_err(request, -fs_remove(engine_of(request), &caller, dir, name, false));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    struct caller caller = caller_of(request);

    fuse_reply_err(request, -fs_remove(engine_of(request), &caller, dir, name, true));
}

static void on_rename(fuse_req_t request, fuse_ino_t from_dir, const char *from_name,
                      fuse_ino_t to_dir, const char *to_name, unsigned flags)
{
    struct caller caller = caller_of(request);

    fuse_reply_err(request, -fs_rename(engine_of(request), &caller, from_dir, from_name, to_dir,
                                       to_name, flags));
}

static void on_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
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

static void on_write(fuse_req_t request, fuse_ino_t node, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    struct caller caller = caller_of(request);
    int rc =
        fs_write(engine_of(request), &caller, node, (struct slice){data, size}, (uint64_t)offset);

    (void)file;
    if (rc < 0)
        fuse_reply_err(request, -rc);
    else
        fuse_reply_write(request, (size_t)rc);
}

static void on_fsync(fuse_req_t request, fuse_ino_t node, int data_only,
                     struct fuse_file_info *file)
{
    struct caller caller = caller_of(request);

    (void)data_only;
    (void)file;
    fuse_reply_err(request, -fs_fsync(engine_of(request), &caller, node));
}

static void on_flush(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct engine *engine = engine_of(request);
    struct caller caller = caller_of(request);

    (void)file;
    fuse_reply_err(request, fs_wants_close(engine) ? -fs_close(engine, &caller, node) : ENOSYS);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    struct caller caller = caller_of(request);

    (void)file;
    fuse_reply_err(request, -fs_allocate(engine_of(request), &caller, node, mode, (uint64_t)offset,
                                         (uint64_t)length));
}

static void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence,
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

struct dir_reply {
    fuse_req_t request;
    bool plus;
    char *buffer;
    size_t size;
    size_t used;
};

static bool add_name(void *context, const char *name, const struct stat *status, bool complete,
                     uint64_t cookie)
{
    struct dir_reply *reply = context;
    struct fuse_entry_param entry = entry_of(status, complete ? status->st_ino : 0);
    char *end = reply->buffer + reply->used;
    size_t room = reply->size - reply->used;
    size_t needed =
        reply->plus ? fuse_add_direntry_plus(reply->request, end, room, name, &entry, (off_t)cookie)
                    : fuse_add_direntry(reply->request, end, room, name, status, (off_t)cookie);

    if (needed <= room)
        reply->used += needed;
    return needed <= room;
}

static void list(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie, bool plus)
{
    g_autofree char *buffer = g_malloc(size);
    struct dir_reply reply = {request, plus, buffer, size, 0};
    struct caller caller = caller_of(request);
    unsigned most = (unsigned)size / (plus ? DIRENT_PLUS_BYTES : DIRENT_BYTES) + 1;
    int rc = fs_readdir(engine_of(request), &caller, dir, (uint64_t)cookie, most, plus, add_name,
                        &reply);

    if (rc < 0)
        fuse_reply_err(request, -rc);
    else
        fuse_reply_buf(request, buffer, reply.used);
}

static void on_readdir(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie,
                       struct fuse_file_info *file)
{
    (void)file;
    list(request, dir, size, cookie, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie,
                           struct fuse_file_info *file)
{
    (void)file;
    list(request, dir, size, cookie, true);
}

static void on_statfs(fuse_req_t request, fuse_ino_t node)
{
    struct statvfs space;

    fs_statfs(engine_of(request), node, &space);
    fuse_reply_statfs(request, &space);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t size)
{
    const struct served *served = fuse_req_userdata(request);
    g_autofree void *value = NULL;
    int length;

    if (strcmp(name, CONTROL_XATTR) == 0) {
        value = control_describe(served->control, node);
        length = (int)strlen(value);
    } else {
        length = fs_getxattr(served->engine, node, name, &value);
    }
    reply_xattr(request, length, value, size);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t size)
{
    struct caller caller = caller_of(request);
    g_autofree char *names = NULL;
    int length = fs_listxattr(engine_of(request), &caller, node, &names);

    reply_xattr(request, length, names, size);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value,
                        size_t size, int flags)
{
    struct caller caller = caller_of(request);

    fuse_reply_err(request, -fs_setxattr(engine_of(request), &caller, node, name,
                                         &(struct slice){value, size}, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t node, const char *name)
{
    struct caller caller = caller_of(request);

    fuse_reply_err(request, -fs_setxattr(engine_of(request), &caller, node, name, NULL, 0));
}

/* Locks are left to the kernel, which then keeps them among the mount's users. */
const struct fuse_lowlevel_ops operations = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .forget_multi = on_forget_multi,
    .getattr = on_getattr,
    .setattr = on_setattr,
    .readlink = on_readlink,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .symlink = on_symlink,
    .link = on_link,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .rename = on_rename,
    .open = on_open,
    .read = on_read,
    .write = on_write,
    .flush = on_flush,
    .fsync = on_fsync,
    .fallocate = on_fallocate,
    .lseek = on_lseek,
    .opendir = on_opendir,
    .readdir = on_readdir,
    .readdirplus = on_readdirplus,
    .fsyncdir = on_fsync,
    .statfs = on_statfs,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .setxattr = on_setxattr,
    .removexattr = on_removexattr,
};
