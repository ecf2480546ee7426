#include "engine/advice/saving.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io.h"
#include "base/log.h"
#include "engine/core/request.h"

#define DAMAGED_SUFFIX ".damaged"
#define RETRY_AFTER    (60 * SECOND)

/* A program that gives hints one by one must not have the file rewritten for each. */
#define REST_AFTER_WRITE (200 * MILLISECOND)

/* The directory or, while it is missing, the nearest one above it. */
static int open_nearest(const char *path)
{
    int fd = io_result(open(path, O_PATH | O_DIRECTORY | O_CLOEXEC));
    g_autofree char *parent = g_path_get_dirname(path);

    return fd >= 0 || strcmp(parent, path) == 0 ? fd : open_nearest(parent);
}

static void find_spindles(struct advice *advice)
{
    /* These drives are only compared. A command spares the warning that they cannot be stopped. */
    const struct drives_config config = {.stop_command = "false", .never_query = true};
    struct drives *drives = NULL;
    struct stat status;
    int fd = open_nearest(advice->saving.dir);
    bool is_known =
        fd >= 0 && fstat(fd, &status) == 0 && drives_find(fd, &config, &drives, NULL) == 0;

    for (unsigned i = 0; i < advice->engine->spindles->len; i++) {
        struct spindle *spindle = engine_spindle(advice->engine, i);

        if (!is_known || status.st_dev == disk_traits(spindle->disk)->device ||
            drives_overlap(drives, spindle->drives))
            g_ptr_array_add(advice->saving.spindles, spindle);
    }
    g_clear_pointer(&drives, drives_free);
    if (fd >= 0)
        close(fd);
}

static int read_database(const char *path, struct hintdb **db)
{
    int fd = io_result(open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
    struct stat status;

    if (fd < 0)
        return fd;
    size_t size = fstat(fd, &status) == 0 ? (size_t)status.st_size : 0;
    g_autofree char *image = g_try_malloc(size + 1);
    ssize_t length = image ? io_read_at(fd, image, size, 0) : -ENOMEM;
    close(fd);
    return length < 0 ? (int)length : hintdb_load(image, (size_t)length, db);
}

static void load(struct advice *advice)
{
    g_autofree char *path = g_build_filename(advice->saving.dir, advice->saving.name, NULL);
    g_autofree char *aside = g_strconcat(path, DAMAGED_SUFFIX, NULL);
    int rc = read_database(path, &advice->db);

    if (rc == -EBADMSG && (rc = io_result(renameat(AT_FDCWD, path, AT_FDCWD, aside))) == 0)
        log_warning("the hints and pins were damaged, and are set aside as %s; give them again",
                    aside);
    if (rc == -EPROTO)
        advice->refusal = g_strdup_printf(
            "hints and pins are off: %s was written by a newer release; use that one, or move the "
            "file away and mount again",
            path);
    else if (rc < 0 && rc != -ENOENT)
        advice->refusal = g_strdup_printf(
            "hints and pins are off: cannot use %s: %s; mount again with another state=", path,
            strerror(-rc));
    if (advice->refusal)
        log_warning("%s", advice->refusal);
    if (!advice->db)
        advice->db = hintdb_create();
}

void saving_open(struct advice *advice)
{
    const struct disk *disk = engine_spindle(advice->engine, 0)->disk;

    pthread_mutex_init(&advice->saving.lock, NULL);
    advice->saving.dir = g_build_filename(advice->engine->config.state_dir, "hints", NULL);
    advice->saving.name = g_strconcat(disk_traits(disk)->identity, ".db", NULL);
    advice->saving.spindles = g_ptr_array_new();
    find_spindles(advice);
    load(advice);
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

static int write_image(struct advice *advice, GBytes *image)
{
    int dir = io_result(g_mkdir_with_parents(advice->saving.dir, 0700));

    if (dir == 0)
        dir = io_result(open(advice->saving.dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (dir < 0)
        return dir;
    int rc = replace_file(dir, advice->saving.name, image);
    /* On another partition, the burst's last sync would leave a late write-back to wake the disk.
     */
    if (advice->saving.spindles->len > 0)
        syncfs(dir);
    close(dir);
    return rc;
}

/* NULL if nothing has changed. */
static GBytes *take_image(struct advice *advice)
{
    advice_enter(advice);
    uint64_t revision = hintdb_revision(advice->db);
    engine_lock(advice->engine);
    bool has_changed = advice->saving.is_wanted || revision != advice->revision;
    advice->saving.is_wanted = false;
    advice->revision = revision;
    engine_unlock(advice->engine);
    GBytes *image = has_changed ? hintdb_image(advice->db) : NULL;
    advice_leave(advice);
    return image;
}

static int write_changes(struct advice *advice, struct error *error)
{
    g_autoptr(GBytes) image = take_image(advice);
    struct error failure;

    if (!image)
        return 0;
    int rc = write_image(advice, image);
    if (rc < 0) {
        error_set(&failure, rc,
                  "cannot save hints and pins in %s: %s; until that is mended, changes to them "
                  "last only as long as this mount",
                  advice->saving.dir, strerror(-rc));
        if (!advice->saving.has_failed)
            log_warning("%s", failure.text);
        error_set(error, rc, "%s", failure.text);
    }
    advice->saving.has_failed = rc < 0;
    engine_lock(advice->engine);
    advice->saving.is_wanted |= rc < 0;
    advice->saving.not_before = clock_now() + (rc < 0 ? RETRY_AFTER : REST_AFTER_WRITE);
    advice_wake_clerk(advice);
    engine_unlock(advice->engine);
    return rc;
}

static bool would_wake(const struct advice *advice)
{
    for (unsigned i = 0; i < advice->saving.spindles->len; i++) {
        const struct spindle *spindle = advice->saving.spindles->pdata[i];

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

int saving_write(struct advice *advice, struct error *error)
{
    unsigned count = advice->saving.spindles->len;
    g_autofree struct request *requests = g_new(struct request, count + 1);
    int rc = 0;

    pthread_mutex_lock(&advice->saving.lock);
    engine_lock(advice->engine);
    /* A disk cannot fall asleep while its turn is held. */
    for (unsigned i = 0; i < count; i++) {
        requests[i] = request_for(advice->saving.spindles->pdata[i], "saving hints");
        request_take_turn(&requests[i]);
    }
    if (advice->saving.is_wanted && !would_wake(advice)) {
        engine_unlock(advice->engine);
        pass_gates(requests, count);
        rc = write_changes(advice, error);
        pass_gates(requests, count);
        engine_lock(advice->engine);
    }
    for (unsigned i = 0; i < count; i++)
        request_give_turn(&requests[i]);
    engine_unlock(advice->engine);
    pthread_mutex_unlock(&advice->saving.lock);
    return rc;
}

bool saving_is_due(struct advice *advice, int64_t *next)
{
    if (!advice->saving.is_wanted || would_wake(advice))
        return false;
    *next = MIN(*next, advice->saving.not_before);
    return advice->saving.not_before <= clock_now();
}

void saving_close(struct advice *advice)
{
    advice->saving.has_failed = false;
    write_changes(advice, NULL);
    g_ptr_array_unref(advice->saving.spindles);
    g_free(advice->saving.dir);
    g_free(advice->saving.name);
}
