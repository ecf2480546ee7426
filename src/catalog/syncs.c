#include "catalog/syncs.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/io.h"

struct syncs {
    atomic_bool log_is_dirty;
    atomic_bool is_owed;
    atomic_bool log_is_void;

    pthread_mutex_t lock; /* guards the rest, and is held while syncing */
    int file;
    int log;
    int failure; /* a second sync could succeed without having written anything */
};

struct syncs *syncs_new(void)
{
    struct syncs *syncs = g_atomic_rc_box_new0(struct syncs);

    pthread_mutex_init(&syncs->lock, NULL);
    syncs->file = syncs->log = -1;
    return syncs;
}

struct syncs *syncs_hold(struct syncs *syncs)
{
    return g_atomic_rc_box_acquire(syncs);
}

static void clear(void *syncs)
{
    pthread_mutex_destroy(&((struct syncs *)syncs)->lock);
}

void syncs_release(struct syncs *syncs)
{
    g_atomic_rc_box_release_full(syncs, clear);
}

int syncs_open(struct syncs *syncs, const char *file_path, const char *log_path)
{
    const int flags = O_WRONLY | O_NOFOLLOW | O_CLOEXEC;

    pthread_mutex_lock(&syncs->lock);
    syncs->file = io_result(open(file_path, flags));
    syncs->log = io_result(open(log_path, flags));
    /* A daemon that was killed may have left it unsynced. */
    syncs->log_is_dirty = true;
    int rc = MIN(MIN(syncs->file, syncs->log), 0);
    pthread_mutex_unlock(&syncs->lock);
    return rc;
}

void syncs_close(struct syncs *syncs)
{
    pthread_mutex_lock(&syncs->lock);
    if (syncs->file >= 0)
        close(syncs->file);
    if (syncs->log >= 0)
        close(syncs->log);
    syncs->file = syncs->log = -1;
    pthread_mutex_unlock(&syncs->lock);
}

void syncs_note_write(struct syncs *syncs)
{
    syncs->log_is_dirty = true;
    syncs->log_is_void = false;
}

static int sync_unless_failed(struct syncs *syncs, int fd)
{
    if (syncs->failure == 0)
        syncs->failure = io_result(fdatasync(fd));
    return syncs->failure;
}

int syncs_sync_log(struct syncs *syncs)
{
    pthread_mutex_lock(&syncs->lock);
    if (syncs->log >= 0 && atomic_exchange(&syncs->log_is_dirty, false))
        sync_unless_failed(syncs, syncs->log);
    int rc = syncs->failure;
    pthread_mutex_unlock(&syncs->lock);
    return rc;
}

void syncs_note_fold(struct syncs *syncs)
{
    syncs->is_owed = true;
}

bool syncs_are_owed(const struct syncs *syncs)
{
    return syncs->is_owed;
}

int syncs_settle(struct syncs *syncs)
{
    const char no_header[LOG_HEADER_SIZE] = {0};

    if (!syncs->is_owed)
        return 0;
    pthread_mutex_lock(&syncs->lock);
    if (syncs->log >= 0 && syncs->is_owed && sync_unless_failed(syncs, syncs->file) == 0) {
        syncs->failure = io_write_at(syncs->log, no_header, sizeof no_header, 0);
        syncs->log_is_void = sync_unless_failed(syncs, syncs->log) == 0;
        syncs->is_owed = !syncs->log_is_void;
    }
    int rc = syncs->failure;
    pthread_mutex_unlock(&syncs->lock);
    return rc;
}

bool syncs_log_is_void(const struct syncs *syncs)
{
    return syncs->log_is_void;
}
