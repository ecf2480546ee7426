#include "engine/core/state_file.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io.h"
#include "engine/core/request.h"

/* The directory or, while it is missing, the nearest one above it. */
static int open_nearest(const char *path)
{
    int fd = io_result(open(path, O_PATH | O_DIRECTORY | O_CLOEXEC));
    g_autofree char *parent = g_path_get_dirname(path);

    return fd >= 0 || strcmp(parent, path) == 0 ? fd : open_nearest(parent);
}

GPtrArray *state_file_spindles(struct engine *engine, const char *dir)
{
    /* These drives are only compared. A command spares the warning that they cannot be stopped. */
    const struct drives_config config = {.stop_command = "false", .never_query = true};
    GPtrArray *spindles = g_ptr_array_new();
    struct drives *drives = NULL;
    struct stat status;
    int fd = open_nearest(dir);
    bool is_known =
        fd >= 0 && fstat(fd, &status) == 0 && drives_find(fd, &config, &drives, NULL) == 0;

    for (unsigned i = 0; i < engine->spindles->len; i++) {
        struct spindle *spindle = engine_spindle(engine, i);

        if (!is_known || status.st_dev == disk_traits(spindle->disk)->device ||
            drives_overlap(drives, spindle->drives))
            g_ptr_array_add(spindles, spindle);
    }
    g_clear_pointer(&drives, drives_free);
    if (fd >= 0)
        close(fd);
    return spindles;
}

struct state_file *state_file_open(struct engine *engine, const char *subdir, const char *suffix)
{
    struct state_file *file = g_new0(struct state_file, 1);

    file->engine = engine;
    file->dir = g_build_filename(engine->config.state_dir, subdir, NULL);
    file->name = g_strconcat(disk_traits(engine_spindle(engine, 0)->disk)->identity, suffix, NULL);
    file->path = g_build_filename(file->dir, file->name, NULL);
    file->spindles = state_file_spindles(engine, file->dir);
    pthread_mutex_init(&file->lock, NULL);
    return file;
}

void state_file_close(struct state_file *file)
{
    g_ptr_array_unref(file->spindles);
    g_free(file->dir);
    g_free(file->name);
    g_free(file->path);
    g_free(file);
}

int state_file_read(const struct state_file *file, GBytes **image)
{
    int fd = io_result(open(file->path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
    struct stat status;

    if (fd < 0)
        return fd;
    size_t size = fstat(fd, &status) == 0 ? (size_t)status.st_size : 0;
    g_autofree char *bytes = g_try_malloc(size + 1);
    ssize_t length = bytes ? io_read_at(fd, bytes, size, 0) : -ENOMEM;
    close(fd);
    if (length < 0)
        return (int)length;
    *image = g_bytes_new_take(g_steal_pointer(&bytes), (size_t)length);
    return 0;
}

static int replace_file(int dir, const char *name, GBytes *image)
{
    g_autofree char *draft = g_strconcat(name, ".new", NULL);
    int fd =
        io_result(openat(dir, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600));

    if (fd < 0)
        return fd;
    int rc = io_write_at(fd, g_bytes_get_data(image, NULL), g_bytes_get_size(image), 0);
    if (rc == 0)
        rc = io_result(fsync(fd));
    close(fd);
    if (rc == 0)
        rc = io_result(renameat(dir, draft, dir, name));
    if (rc < 0)
        unlinkat(dir, draft, 0);
    return rc < 0 ? rc : io_result(fsync(dir));
}

int state_file_write(const struct state_file *file, GBytes *image)
{
    int dir = io_result(g_mkdir_with_parents(file->dir, 0700));

    if (dir == 0)
        dir = io_result(open(file->dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (dir < 0)
        return dir;
    int rc = replace_file(dir, file->name, image);
    /* On another partition, the burst's last sync would leave a late write-back to wake the disk.
     */
    if (file->spindles->len > 0)
        syncfs(dir);
    close(dir);
    return rc;
}

bool state_file_would_wake(const struct state_file *file)
{
    for (unsigned i = 0; i < file->spindles->len; i++) {
        const struct spindle *spindle = file->spindles->pdata[i];

        if (power_get(spindle->disk).asleep)
            return true;
    }
    return false;
}

/* A call through the gate keeps the writing from being taken for I/O from outside the mount. */
static void pass_gates(const struct request *requests, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        disk_measure_space(&requests[i].errand);
}

int state_file_if_awake(struct state_file *file, int (*write)(void *context), void *context)
{
    unsigned count = file->spindles->len;
    g_autofree struct request *requests = g_new(struct request, count + 1);
    int rc = 0;

    pthread_mutex_lock(&file->lock);
    engine_lock(file->engine);
    /* A disk cannot fall asleep while its turn is held. */
    for (unsigned i = 0; i < count; i++) {
        requests[i] = request_for(file->spindles->pdata[i], "saving state");
        request_take_turn(&requests[i]);
    }
    if (!state_file_would_wake(file)) {
        engine_unlock(file->engine);
        pass_gates(requests, count);
        rc = write(context);
        pass_gates(requests, count);
        engine_lock(file->engine);
    }
    for (unsigned i = 0; i < count; i++)
        request_give_turn(&requests[i]);
    engine_unlock(file->engine);
    pthread_mutex_unlock(&file->lock);
    return rc;
}
