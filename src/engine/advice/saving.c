#include "engine/advice/saving.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "base/io.h"
#include "base/log.h"
#include "engine/core/state_file.h"

#define DAMAGED_SUFFIX ".damaged"
#define RETRY_AFTER    (60 * SECOND)

/* A program that gives hints one by one must not have the file rewritten for each. */
#define REST_AFTER_WRITE (200 * MILLISECOND)

static void load(struct advice *advice)
{
    const char *path = advice->saving.file->path;
    g_autofree char *aside = g_strconcat(path, DAMAGED_SUFFIX, NULL);
    g_autoptr(GBytes) image = NULL;
    int rc = state_file_read(advice->saving.file, &image);

    if (rc == 0)
        rc = hintdb_load(g_bytes_get_data(image, NULL), g_bytes_get_size(image), &advice->db);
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
    advice->saving.file = state_file_open(advice->engine, "hints", ".db");
    load(advice);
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
    int rc = state_file_write(advice->saving.file, image);
    if (rc < 0) {
        error_set(&failure, rc,
                  "cannot save hints and pins in %s: %s; until that is mended, changes to them "
                  "last only as long as this mount",
                  advice->saving.file->dir, strerror(-rc));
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

struct attempt {
    struct advice *advice;
    struct error *error;
};

static int write_if_wanted(void *context)
{
    const struct attempt *attempt = context;
    struct advice *advice = attempt->advice;

    engine_lock(advice->engine);
    bool is_wanted = advice->saving.is_wanted;
    engine_unlock(advice->engine);
    return is_wanted ? write_changes(advice, attempt->error) : 0;
}

int saving_write(struct advice *advice, struct error *error)
{
    return state_file_if_awake(advice->saving.file, write_if_wanted,
                               &(struct attempt){advice, error});
}

bool saving_is_due(struct advice *advice, int64_t *next)
{
    if (!advice->saving.is_wanted || state_file_would_wake(advice->saving.file))
        return false;
    *next = MIN(*next, advice->saving.not_before);
    return advice->saving.not_before <= clock_now();
}

void saving_close(struct advice *advice)
{
    advice->saving.has_failed = false;
    write_changes(advice, NULL);
    state_file_close(advice->saving.file);
}
