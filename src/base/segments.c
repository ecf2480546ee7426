#include "base/segments.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/io.h"

struct held_segment {
    struct segment segment;
    atomic_uint holders;
};

struct segments {
    int dir;
    pthread_mutex_t lock; /* guards the rest; not held across I/O */
    GTree *by_number;
    uint32_t highest;
    uint64_t size;
    _Atomic uint64_t written;
};

static struct segment *hold(struct segment *segment)
{
    if (segment)
        ((struct held_segment *)segment)->holders++;
    return segment;
}

void segment_release(struct segment *segment)
{
    if (segment && --((struct held_segment *)segment)->holders == 0) {
        close(segment->fd);
        g_free(segment);
    }
}

static int compare_numbers(const void *a, const void *b, void *unused)
{
    (void)unused;
    return (GPOINTER_TO_UINT(a) > GPOINTER_TO_UINT(b)) -
           (GPOINTER_TO_UINT(a) < GPOINTER_TO_UINT(b));
}

static int add(struct segments *segments, uint32_t number, int flags, struct segment **added)
{
    struct stat status;
    int fd = io_open_numbered(segments->dir, number, O_RDWR | flags);

    /* Flash that has turned read-only can still give up what it holds. */
    if (fd == -EROFS && flags == 0)
        fd = io_open_numbered(segments->dir, number, O_RDONLY);
    if (fd < 0)
        return fd;
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode)) {
        close(fd);
        return -EIO;
    }
    /* Doubles the read-ahead, which by default ends with the extent that is being read. */
    posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
    struct held_segment *held = g_new0(struct held_segment, 1);
    struct segment *segment = hold(&held->segment);
    segment->number = number;
    segment->fd = fd;
    segment->size = (uint64_t)status.st_size;

    pthread_mutex_lock(&segments->lock);
    g_tree_insert(segments->by_number, GUINT_TO_POINTER(number), segment);
    segments->highest = MAX(segments->highest, number);
    segments->size += segment->size;
    if (added)
        *added = hold(segment);
    pthread_mutex_unlock(&segments->lock);
    return 0;
}

struct segments *segments_new(void)
{
    struct segments *segments = g_new0(struct segments, 1);

    segments->dir = -1;
    segments->by_number =
        g_tree_new_full(compare_numbers, NULL, NULL, (GDestroyNotify)segment_release);
    pthread_mutex_init(&segments->lock, NULL);
    return segments;
}

void segments_free(struct segments *segments)
{
    segments_detach(segments);
    g_tree_unref(segments->by_number);
    pthread_mutex_destroy(&segments->lock);
    g_free(segments);
}

int segments_attach(struct segments *segments, int parent, const char *name)
{
    g_autoptr(GArray) numbers = NULL;
    int dir = io_open_private_dir(parent, name);

    if (dir < 0)
        return dir;
    segments->dir = dir;
    int rc = io_list_numbered(dir, &numbers);
    for (unsigned i = 0; rc == 0 && i < numbers->len; i++)
        rc = add(segments, g_array_index(numbers, uint32_t, i), 0, NULL);
    if (rc < 0)
        segments_detach(segments);
    return rc;
}

void segments_detach(struct segments *segments)
{
    GTreeNode *first;

    pthread_mutex_lock(&segments->lock);
    while ((first = g_tree_node_first(segments->by_number)))
        g_tree_remove(segments->by_number, g_tree_node_key(first));
    segments->size = 0;
    segments->highest = 0;
    pthread_mutex_unlock(&segments->lock);
    if (segments->dir >= 0)
        close(segments->dir);
    segments->dir = -1;
}

int segments_dir(const struct segments *segments)
{
    return segments->dir;
}

struct segment *segments_get(struct segments *segments, uint32_t number)
{
    pthread_mutex_lock(&segments->lock);
    struct segment *segment = hold(g_tree_lookup(segments->by_number, GUINT_TO_POINTER(number)));
    pthread_mutex_unlock(&segments->lock);
    return segment;
}

struct segment *segments_last(struct segments *segments)
{
    pthread_mutex_lock(&segments->lock);
    GTreeNode *last = g_tree_node_last(segments->by_number);
    struct segment *segment = last ? hold(g_tree_node_value(last)) : NULL;
    pthread_mutex_unlock(&segments->lock);
    return segment;
}

int segments_create(struct segments *segments, struct segment **created)
{
    pthread_mutex_lock(&segments->lock);
    uint32_t number = segments->highest + 1;
    pthread_mutex_unlock(&segments->lock);
    return add(segments, number, O_CREAT | O_TRUNC, created);
}

GPtrArray *segments_all(struct segments *segments)
{
    GPtrArray *all = g_ptr_array_new_with_free_func((GDestroyNotify)segment_release);

    pthread_mutex_lock(&segments->lock);
    for (GTreeNode *at = g_tree_node_first(segments->by_number); at; at = g_tree_node_next(at))
        g_ptr_array_add(all, hold(g_tree_node_value(at)));
    pthread_mutex_unlock(&segments->lock);
    return all;
}

void segments_resize(struct segments *segments, struct segment *segment, uint64_t size)
{
    pthread_mutex_lock(&segments->lock);
    if (g_tree_lookup(segments->by_number, GUINT_TO_POINTER(segment->number)) == segment)
        segments->size += size - segment->size;
    segments->written += size - MIN(size, segment->size);
    segment->size = size;
    pthread_mutex_unlock(&segments->lock);
}

int segments_remove(struct segments *segments, uint32_t number)
{
    pthread_mutex_lock(&segments->lock);
    struct segment *segment = hold(g_tree_lookup(segments->by_number, GUINT_TO_POINTER(number)));
    if (segment)
        segments->size -= segment->size;
    g_tree_remove(segments->by_number, GUINT_TO_POINTER(number));
    pthread_mutex_unlock(&segments->lock);
    if (!segment)
        return 0;
    /* Closed first where possible: under FUSE an open file outlives its unlink with a new name. */
    segment_release(segment);
    int rc = io_remove_numbered(segments->dir, number);
    return rc == -ENOENT ? 0 : rc;
}

uint64_t segments_size(struct segments *segments)
{
    pthread_mutex_lock(&segments->lock);
    uint64_t size = segments->size;
    pthread_mutex_unlock(&segments->lock);
    return size;
}

uint64_t segments_written(const struct segments *segments)
{
    return segments->written;
}
