#include "fuse/paths.h"

#include <errno.h>
#include <glib.h>
#include <limits.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "ecd/claim.h"

static int resolve_existing(const char *path, char **resolved)
{
    char real[PATH_MAX];
    struct statfs filesystem;
    struct stat attributes;

    /* The kernel may answer stat for a dead mount from its cache, but never statfs. */
    if (!realpath(path, real) || statfs(real, &filesystem) < 0 || stat(real, &attributes) < 0)
        return -errno;
    if (!S_ISDIR(attributes.st_mode))
        return -ENOTDIR;
    *resolved = g_strdup(real);
    return 0;
}

/* Up to `may_lack` components may be missing from the end of `path`. */
static int resolve_directory(const char *path, unsigned may_lack, char **resolved)
{
    int result = resolve_existing(path, resolved);

    if (result != -ENOENT || may_lack == 0)
        return result;

    g_autofree char *trimmed = g_strdup(path);
    for (size_t end = strlen(trimmed); end > 1 && trimmed[end - 1] == '/'; end--)
        trimmed[end - 1] = '\0';

    g_autofree char *name = g_path_get_basename(trimmed);
    g_autofree char *parent = g_path_get_dirname(trimmed);
    g_autofree char *real_parent = NULL;
    struct stat dangling_link;

    /* Neither can be created, and both could lead somewhere that was not checked. */
    if (strcmp(name, "..") == 0 || lstat(trimmed, &dangling_link) == 0)
        return -ENOENT;
    result = resolve_directory(parent, may_lack - 1, &real_parent);
    if (result == 0)
        *resolved = g_canonicalize_filename(name, real_parent);
    return result;
}

static int resolve(const char *role, char **path, unsigned may_lack, struct error *error)
{
    char *resolved = NULL;
    int result = resolve_directory(*path, may_lack, &resolved);

    switch (-result) {
    case 0:
        g_free(*path);
        *path = resolved;
        return 0;
    case ENOENT:
        return error_set(error, result, "%s '%s' does not exist%s; %s", role, *path,
                         may_lack ? " and cannot be created" : "",
                         may_lack ? "check that the directory above it exists and is mounted"
                                  : "check the name, or create or mount it first");
    case ENOTDIR:
        return error_set(error, result, "%s '%s' is not a directory; name a directory", role,
                         *path);
    case ENOTCONN:
    case ECONNABORTED: {
        g_autofree char *quoted = g_shell_quote(*path);

        return error_set(error, result,
                         "%s '%s' is on a stale mount whose daemon is dead; unmount that first, "
                         "as in: fusermount3 -u %s",
                         role, *path, quoted);
    }
    default:
        return error_set(error, result,
                         "cannot use %s '%s': %s; check the path and its permissions", role, *path,
                         g_strerror(-result));
    }
}

/* Goes by identity, as a bind mount gives one directory several names. */
static bool is_same(const char *path, const char *other)
{
    struct stat a, b;

    return stat(path, &a) == 0 && stat(other, &b) == 0 && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

/* Whether the resolved `path` is `directory` or lies beneath it. */
static bool is_within(const char *path, const char *directory)
{
    if (is_same(path, directory))
        return true;

    g_autofree char *parent = g_path_get_dirname(path);
    return strcmp(parent, path) != 0 && is_within(parent, directory);
}

static int check_layout(const struct mount_paths *paths, struct error *error)
{
    if (is_within(paths->mountpoint, paths->source) && !is_same(paths->mountpoint, paths->source))
        return error_set(error, -EINVAL,
                         "MOUNTPOINT '%s' is inside SOURCE '%s'; mount outside it, or on SOURCE "
                         "itself",
                         paths->mountpoint, paths->source);
    if (paths->cache && is_within(paths->cache, paths->source))
        return error_set(error, -EINVAL,
                         "the cache '%s' is inside SOURCE '%s'; give cache= a directory on flash, "
                         "outside it",
                         paths->cache, paths->source);
    if (paths->cache && is_within(paths->cache, paths->mountpoint))
        return error_set(error, -EINVAL,
                         "the cache '%s' is inside MOUNTPOINT '%s', which would hide it; give "
                         "cache= a directory outside it",
                         paths->cache, paths->mountpoint);
    if (is_within(paths->state, paths->mountpoint))
        return error_set(error, -EINVAL,
                         "the state directory '%s' is inside MOUNTPOINT '%s', which would hide "
                         "it; give state= a directory outside it",
                         paths->state, paths->mountpoint);
    return 0;
}

int paths_resolve(struct mount_paths *paths, struct error *error)
{
    if (!paths->state)
        paths->state = claim_default_state_dir();

    /* MOUNTPOINT comes first: a stale mount on it may be what hides the others. */
    int result = resolve("MOUNTPOINT", &paths->mountpoint, 0, error);
    if (result == 0)
        result = resolve("SOURCE", &paths->source, 0, error);
    if (result == 0 && paths->cache)
        result = resolve("the cache", &paths->cache, 1, error);
    if (result == 0)
        result = resolve("the state directory", &paths->state, PATH_MAX / 2, error);
    return result < 0 ? result : check_layout(paths, error);
}

void paths_free(struct mount_paths *paths)
{
    g_free(paths->source);
    g_free(paths->mountpoint);
    g_free(paths->cache);
    g_free(paths->state);
    *paths = (struct mount_paths){0};
}
