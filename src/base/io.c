#include "base/io.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/stall.h"

#define SMALL_FILE_MAX   65536
#define NUMBER_NAME_SIZE 16

int io_result(long result)
{
    if (result >= 0)
        return (int)result;
    return errno > 0 ? -errno : -EIO;
}

ssize_t io_read_at(int fd, void *buffer, size_t length, uint64_t offset)
{
    size_t done = 0;

    while (done < length) {
        ssize_t got = pread(fd, (char *)buffer + done, length - done, (off_t)(offset + done));

        if (got == 0)
            break;
        if (got > 0)
            done += (size_t)got;
        else if (errno != EINTR)
            return io_result(got);
    }
    return (ssize_t)done;
}

ssize_t io_read_cached_at(int fd, void *buffer, size_t length, uint64_t offset)
{
    ssize_t cached = preadv2(fd, &(struct iovec){buffer, length}, 1, (off_t)offset, RWF_NOWAIT);
    size_t done = (size_t)MAX(cached, 0);

    if (done == length)
        return cached;
    stall_announce();
    ssize_t rest = io_read_at(fd, (char *)buffer + done, length - done, offset + done);
    return rest < 0 ? rest : (ssize_t)done + rest;
}

int io_write_at(int fd, const void *data, size_t length, uint64_t offset)
{
    struct iovec part = {.iov_base = (void *)data, .iov_len = length};

    return io_write_parts_at(fd, &part, 1, offset);
}

int io_write_parts_at(int fd, struct iovec *parts, int count, uint64_t offset)
{
    while (count > 0) {
        ssize_t wrote = pwritev(fd, parts, count, (off_t)offset);

        if (wrote < 0 && errno == EINTR)
            continue;
        if (wrote < 0)
            return io_result(wrote);
        size_t left = (size_t)wrote;
        offset += left;
        for (; count > 0 && left >= parts->iov_len; parts++, count--)
            left -= parts->iov_len;
        if (count > 0) {
            parts->iov_base = (char *)parts->iov_base + left;
            parts->iov_len -= left;
        }
    }
    return 0;
}

int io_open_private_dir(int dir, const char *name)
{
    int rc = io_result(mkdirat(dir, name, 0700));

    if (rc == 0)
        rc = io_result(fsync(dir));
    if (rc < 0 && rc != -EEXIST)
        return rc;
    return io_result(openat(dir, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
}

int io_replace_file(int dir, const char *name, const char *text)
{
    g_autofree char *draft = g_strconcat(name, ".new", NULL);
    int fd =
        io_result(openat(dir, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600));

    if (fd < 0)
        return fd;
    int rc = io_write_at(fd, text, strlen(text), 0);
    if (rc == 0)
        rc = io_result(fsync(fd));
    close(fd);
    if (rc == 0)
        rc = io_result(renameat(dir, draft, dir, name));
    if (rc == 0)
        return io_result(fsync(dir));
    unlinkat(dir, draft, 0);
    return rc;
}

int io_read_file(int dir, const char *name, char **text)
{
    int fd = io_result(openat(dir, name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC));

    if (fd < 0)
        return fd;
    g_autofree char *buffer = g_malloc(SMALL_FILE_MAX);
    ssize_t length = io_read_at(fd, buffer, SMALL_FILE_MAX, 0);
    close(fd);
    if (length < 0)
        return (int)length;
    *text = g_strndup(buffer, (size_t)length);
    return 0;
}

static void name_number(char name[NUMBER_NAME_SIZE], uint32_t number)
{
    g_snprintf(name, NUMBER_NAME_SIZE, "%08u", number);
}

static int compare_numbers(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a;
    uint32_t right = *(const uint32_t *)b;

    return (left > right) - (left < right);
}

int io_list_numbered(int dir, GArray **numbers)
{
    int fd = io_result(openat(dir, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC));

    if (fd < 0)
        return fd;
    DIR *stream = fdopendir(fd);
    if (!stream) {
        close(fd);
        return -ENOMEM;
    }
    g_autoptr(GArray) found = g_array_new(FALSE, FALSE, sizeof(uint32_t));
    const struct dirent *entry;
    while (errno = 0, (entry = readdir(stream))) {
        char expected[NUMBER_NAME_SIZE];
        uint32_t number = (uint32_t)g_ascii_strtoull(entry->d_name, NULL, 10);

        name_number(expected, number);
        if (number > 0 && strcmp(expected, entry->d_name) == 0)
            g_array_append_val(found, number);
    }
    int rc = -errno;
    closedir(stream);
    if (rc < 0)
        return rc;
    g_array_sort(found, compare_numbers);
    *numbers = g_steal_pointer(&found);
    return 0;
}

int io_open_numbered(int dir, uint32_t number, int flags)
{
    char name[NUMBER_NAME_SIZE];

    name_number(name, number);
    return io_result(openat(dir, name, flags | O_NOFOLLOW | O_CLOEXEC, 0600));
}

int io_remove_numbered(int dir, uint32_t number)
{
    char name[NUMBER_NAME_SIZE];

    name_number(name, number);
    return io_result(unlinkat(dir, name, 0));
}
