#include "engine/core/files.h"

#include <fcntl.h>

#include "engine/core/locate.h"

static void retire(struct spindle *spindle, struct node *node, enum node_fd first)
{
    for (unsigned kind = first; kind < FD_COUNT; kind++) {
        if (node->fds[kind] >= 0)
            g_array_append_val(spindle->in_catalog->spent_fds, node->fds[kind]);
        node->fds[kind] = -1;
    }
}

/* Frees a slot of the table, unless its file is in use. */
static bool vacate_slot(struct spindle *spindle, unsigned slot)
{
    struct node *node = nodes_peek(spindle->catalog, spindle->open_files[slot]);

    if (node && node->fd_users > 0)
        return false;
    if (node)
        retire(spindle, node, FD_READ);
    spindle->open_files[slot] = 0;
    return true;
}

/* With every slot in use the descriptor goes untracked, and is closed with its node. */
static void track(struct spindle *spindle, const struct node *node)
{
    /* Once the epoch knows of any open file, it comes back by itself to close them. */
    if (spindle->open_files[(spindle->next_open_file - 1) % OPEN_FILES_MAX] == 0)
        engine_wake(&spindle->epoch.worker);
    for (unsigned tries = 0; tries < OPEN_FILES_MAX; tries++) {
        unsigned slot = spindle->next_open_file++ % OPEN_FILES_MAX;

        if (vacate_slot(spindle, slot)) {
            spindle->open_files[slot] = node->id;
            return;
        }
    }
}

static int open_data(struct request *request, struct node *node, enum node_fd kind)
{
    int access = kind == FD_READ ? O_RDONLY : O_RDWR;

    if (kind == FD_WRITE && node->attr.flags & ATTR_APPEND_ONLY)
        access |= O_APPEND;
    files_close(request, false);
    engine_unlock(request->engine);
    int handle = locate_current(request, node);
    int fd = handle < 0 ? handle : disk_reopen(&request->errand, handle, access);
    disk_release(&request->errand, handle);
    /* Lending the owner a permission moves the ctime, which is no change of anyone else's. */
    if (fd >= 0 && request->engine->uid != 0)
        locate_restamp(request, node, fd);
    engine_lock(request->engine);
    return fd;
}

int files_get(struct request *request, struct node *node, enum node_fd kind)
{
    if (node->fds[kind] < 0)
        request_take_turn(request);
    if (node->fds[kind] < 0) {
        int fd = open_data(request, node, kind);

        if (fd < 0)
            return locate_failed(request, node, fd);
        node->fds[kind] = fd;
        node->fd_users++;
        track(request->spindle, node);
        return fd;
    }
    node->fd_users++;
    return node->fds[kind];
}

void files_put(struct node *node)
{
    node->fd_users--;
}

void files_close(struct request *request, bool idle_too)
{
    GArray *spent = request->spindle->in_catalog->spent_fds;

    for (unsigned slot = 0; idle_too && slot < OPEN_FILES_MAX; slot++)
        vacate_slot(request->spindle, slot);
    if (spent->len == 0)
        return;
    size_t count;
    g_autofree int *fds = g_array_steal(spent, &count);
    engine_unlock(request->engine);
    for (size_t i = 0; i < count; i++)
        disk_release(&request->errand, fds[i]);
    disk_measure_space(&request->errand);
    engine_lock(request->engine);
}

void files_close_all(struct request *request)
{
    GHashTableIter iterator;
    void *node;

    g_hash_table_iter_init(&iterator, request->catalog->by_id);
    while (g_hash_table_iter_next(&iterator, &node, NULL))
        if (stamp_disk(&((struct node *)node)->stamp) == request->spindle->in_catalog->tag)
            retire(request->spindle, node, FD_ORPHAN);
    files_close(request, false);
}
