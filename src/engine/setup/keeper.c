#include "engine/setup/keeper.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/log.h"
#include "base/mounts.h"
#include "base/thread.h"
#include "ecd/finder.h"
#include "engine/setup/flash.h"

struct keeper {
    struct finder *finder;
    pthread_t thread;
    bool started;
    atomic_bool stopping;
    atomic_uint follows; /* how often the finder was given other flash to follow */

    /* Under the flash's lock: the flash last in use, unless it was ejected, and where it was
     * mounted. */
    char *dir;
    char *mount_path;
};

/* The rest of these are called with the flash's lock. */
static void remember(struct engine *engine, const char *dir)
{
    struct keeper *keeper = engine->flash.keeper;
    g_autoptr(GArray) mounts = mounts_read();
    const struct mount_entry *mount = dir ? mounts_find(mounts, dir) : NULL;
    char *copy = g_strdup(dir);

    g_free(keeper->dir);
    g_free(keeper->mount_path);
    keeper->dir = copy;
    keeper->mount_path = mount ? g_strdup(mount->path) : NULL;
    finder_follow(keeper->finder, copy);
    keeper->follows++;
}

/* Enrolled flash comes back through the finder alone, which checks that it is still enrolled. */
static void leave_to_finder(struct engine *engine)
{
    g_clear_pointer(&engine->flash.keeper->mount_path, g_free);
}

static int attach(struct engine *engine, const char *dir, struct error *error)
{
    int rc = flash_attach(engine, dir, error);

    if (rc == 0) {
        log_notice("attached the flash at %s", dir);
        remember(engine, dir);
    }
    return rc;
}

/* Flash that was not ejected is taken back when something is mounted where it was, and holds it. */
static void look_for_return(struct engine *engine)
{
    struct keeper *keeper = engine->flash.keeper;
    struct error error;

    if (engine->flash.cache || !keeper->mount_path)
        return;
    g_autoptr(GArray) mounts = mounts_read();
    const struct mount_entry *mount = mounts_find(mounts, keeper->dir);
    g_autofree char *dir = g_strdup(keeper->dir);
    g_autofree char *cache = g_build_filename(dir, CACHE_DIR_NAME, NULL);
    if (mount && strcmp(mount->path, keeper->mount_path) == 0 && access(cache, W_OK) == 0 &&
        attach(engine, dir, &error) < 0)
        log_warning("%s", error.text);
}

int engine_attach(struct engine *engine, const char *dir, struct error *error)
{
    pthread_mutex_lock(&engine->flash.lock);
    int rc = attach(engine, dir, error);
    pthread_mutex_unlock(&engine->flash.lock);
    return rc;
}

int engine_eject(struct engine *engine, struct error *error)
{
    pthread_mutex_lock(&engine->flash.lock);
    int rc = flash_eject(engine, error);
    if (rc == 0)
        remember(engine, NULL);
    pthread_mutex_unlock(&engine->flash.lock);
    return rc;
}

static bool on_appeared(void *context, const char *dir)
{
    struct engine *engine = context;
    struct error error;

    pthread_mutex_lock(&engine->flash.lock);
    flash_release_if_failed(engine);
    const struct cache_dir *cache = engine->flash.cache;
    bool taken = cache ? strcmp(cache->parent, dir) == 0 : attach(engine, dir, &error) == 0;
    if (!cache && !taken)
        log_warning("%s", error.text);
    if (taken)
        leave_to_finder(engine);
    pthread_mutex_unlock(&engine->flash.lock);
    return taken;
}

static void on_vanished(void *context)
{
    struct engine *engine = context;

    unsigned follows = engine->flash.keeper->follows;

    pthread_mutex_lock(&engine->flash.lock);
    engine_lock(engine);
    /* The flash may have come back while this waited for the lock. */
    if (follows == engine->flash.keeper->follows)
        engine_note_flash_failure(engine, -ENODEV);
    engine_unlock(engine);
    flash_release_if_failed(engine);
    pthread_mutex_unlock(&engine->flash.lock);
}

static void *run(void *argument)
{
    struct engine *engine = argument;
    struct pollfd sources[] = {{.fd = engine->flash.keeper_wake, .events = POLLIN},
                               {.fd = open(MOUNTS_PATH, O_RDONLY | O_CLOEXEC), .events = POLLPRI}};
    eventfd_t count;

    while (!engine->flash.keeper->stopping) {
        pthread_mutex_lock(&engine->flash.lock);
        flash_release_if_failed(engine);
        if (sources[1].revents)
            look_for_return(engine);
        pthread_mutex_unlock(&engine->flash.lock);
        if (poll(sources, G_N_ELEMENTS(sources), -1) > 0 && sources[0].revents)
            eventfd_read(sources[0].fd, &count);
    }
    if (sources[1].fd >= 0)
        close(sources[1].fd);
    return NULL;
}

void keeper_create(struct engine *engine)
{
    const char *identity = disk_traits(engine_spindle(engine, 0)->disk)->identity;

    engine->flash.keeper = g_new0(struct keeper, 1);
    engine->flash.keeper->finder =
        finder_create(engine->config.state_dir, identity, !engine->config.cache_dir);
    engine->flash.keeper_wake = eventfd(0, EFD_CLOEXEC);
}

char *keeper_look(struct engine *engine)
{
    return finder_look(engine->flash.keeper->finder);
}

void keeper_start(struct engine *engine)
{
    struct keeper *keeper = engine->flash.keeper;

    if (engine->flash.cache)
        remember(engine, engine->flash.cache->parent);
    if (!engine->config.cache_dir)
        leave_to_finder(engine);
    keeper->started = true;
    finder_start(keeper->finder, &(struct finder_listener){on_appeared, on_vanished, engine});
    thread_start(&keeper->thread, "keeper", run, engine);
}

void keeper_destroy(struct engine *engine)
{
    struct keeper *keeper = engine->flash.keeper;

    if (!keeper)
        return;
    keeper->stopping = true;
    eventfd_write(engine->flash.keeper_wake, 1);
    if (keeper->started)
        pthread_join(keeper->thread, NULL);
    finder_destroy(keeper->finder);
    engine_lock(engine);
    close(engine->flash.keeper_wake);
    engine->flash.keeper_wake = -1;
    engine_unlock(engine);
    g_free(keeper->dir);
    g_free(keeper->mount_path);
    g_clear_pointer(&engine->flash.keeper, g_free);
}
