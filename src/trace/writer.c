#include "trace/writer.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/extent.h"
#include "base/io.h"
#include "base/log.h"
#include "base/thread.h"

#define HEADER TRACE_MAGIC " " G_STRINGIFY(TRACE_VERSION) "\n"

#define GATHER_TIME SECOND
#define BACKLOG_MAX (32 * MIB)

struct trace_writer {
    char *path;
    int fd;
    bool has_started;
    pthread_t thread;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t wake;
    GString *backlog;
    bool has_ended; /* early */
    bool is_closing;
};

static int check_file(int fd, const char *path, struct error *error)
{
    char start[sizeof HEADER] = "";
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0)
        return error_set(error, -errno, "cannot write the trace %s: %s", path, strerror(errno));
    if (!S_ISREG(status.st_mode) || io_read_at(fd, start, strlen(HEADER), 0) < 0 ||
        (status.st_size > 0 && strcmp(start, HEADER) != 0))
        return error_set(error, -EEXIST,
                         "%s exists, and is not a trace of this release; give trace= another file",
                         path);
    return 0;
}

int trace_writer_open(const char *path, struct trace_writer **opened, struct error *error)
{
    int fd = openat(AT_FDCWD, path, O_RDWR | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);
    int rc = check_file(fd, path, error);

    if (rc < 0) {
        if (fd >= 0)
            close(fd);
        return rc;
    }
    struct trace_writer *writer = g_new(struct trace_writer, 1);
    *writer =
        (struct trace_writer){.path = g_strdup(path), .fd = fd, .backlog = g_string_new(HEADER)};
    pthread_mutex_init(&writer->lock, NULL);
    clock_cond_init(&writer->wake);
    *opened = writer;
    return 0;
}

/* Returns NULL once all is written and the writer is closing. */
static GString *take_backlog(struct trace_writer *writer)
{
    GString *text = NULL;

    pthread_mutex_lock(&writer->lock);
    while (writer->backlog->len == 0 && !writer->is_closing)
        pthread_cond_wait(&writer->wake, &writer->lock);
    if (!writer->is_closing)
        clock_wait_until(&writer->wake, &writer->lock, clock_now() + GATHER_TIME);
    if (writer->backlog->len > 0) {
        text = writer->backlog;
        writer->backlog = g_string_new(NULL);
    }
    pthread_mutex_unlock(&writer->lock);
    return text;
}

static void *run(void *argument)
{
    struct trace_writer *writer = argument;
    uint64_t size = 0;
    int rc = io_result(ftruncate(writer->fd, 0));

    for (GString *text; rc == 0 && (text = take_backlog(writer)); g_string_free(text, TRUE)) {
        rc = io_write_at(writer->fd, text->str, text->len, size);
        size += rc == 0 ? text->len : 0;
    }
    pthread_mutex_lock(&writer->lock);
    bool fell_behind = writer->has_ended;
    writer->has_ended = true;
    pthread_mutex_unlock(&writer->lock);
    /* Half a line would make all of it unreadable. */
    bool is_whole = ftruncate(writer->fd, (off_t)size) == 0;
    if (rc < 0 || fell_behind)
        log_warning("the trace %s ends early%s: %s", writer->path,
                    is_whole ? "" : ", within a line",
                    rc < 0 ? strerror(-rc) : "it could not be written fast enough");
    return NULL;
}

void trace_writer_start(struct trace_writer *writer)
{
    writer->has_started = true;
    thread_start(&writer->thread, "trace", run, writer);
}

void trace_writer_add(struct trace_writer *writer, const struct trace_line *line)
{
    pthread_mutex_lock(&writer->lock);
    if (writer->backlog->len == 0)
        pthread_cond_signal(&writer->wake);
    writer->has_ended |= writer->backlog->len > BACKLOG_MAX;
    if (!writer->has_ended)
        trace_line_format(writer->backlog, line);
    pthread_mutex_unlock(&writer->lock);
}

void trace_writer_close(struct trace_writer *writer)
{
    pthread_mutex_lock(&writer->lock);
    writer->is_closing = true;
    pthread_cond_signal(&writer->wake);
    pthread_mutex_unlock(&writer->lock);
    if (writer->has_started)
        pthread_join(writer->thread, NULL);
    close(writer->fd);
    g_string_free(writer->backlog, TRUE);
    g_free(writer->path);
    g_free(writer);
}
