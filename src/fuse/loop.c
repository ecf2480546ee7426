#include "fuse/loop.h"

#include <errno.h>
#include <fcntl.h>
#include <glib.h>
#include <linux/fuse.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/extent.h"
#include "base/io.h"
#include "base/log.h"
#include "fuse/escort.h"
#include "fuse/lookout.h"

#define STANDBYS_MAX 4

/* Longer requests and replies take such a time to copy that another CPU should work meanwhile. */
#define SHORT_SIZE_MAX (96 * KIB)

struct loop {
    struct fuse_session *session;
    int device;
    int stop;  /* an eventfd, which stays readable once written */
    int alarm; /* the epoll that standbys wait in: `stop`, and `device` while there is no reader */
    atomic_int error;

    /* The reader's. */
    struct escort *escort;
    bool is_escorting;
    struct lookout lookout;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t thread_ended;
    unsigned threads;
    unsigned standbys;
    bool has_reader;
    bool lacks_threads;
};

/* The request that this thread is serving. */
static _Thread_local struct {
    struct loop *loop;
    bool is_reader;
} serving;

static void *work(void *argument);
static const struct fuse_custom_io device_io;

int loop_create(struct fuse_session *session, struct loop **created)
{
    struct loop *loop = g_new0(struct loop, 1);

    loop->session = session;
    loop->device = fuse_session_fd(session);
    loop->stop = io_result(eventfd(0, EFD_CLOEXEC));
    loop->alarm = io_result(epoll_create1(EPOLL_CLOEXEC));
    lookout_init(&loop->lookout);
    pthread_mutex_init(&loop->lock, NULL);
    pthread_cond_init(&loop->thread_ended, NULL);
    int rc = MIN(loop->stop, loop->alarm);
    if (rc >= 0)
        rc = io_result(epoll_ctl(loop->alarm, EPOLL_CTL_ADD, loop->stop,
                                 &(struct epoll_event){.events = EPOLLIN}));
    if (rc == 0)
        rc = io_result(fcntl(loop->device, F_SETFL, O_NONBLOCK));
    if (rc == 0)
        rc = fuse_session_custom_io(session, &device_io, loop->device);
    if (rc < 0)
        loop_free(loop);
    else
        *created = loop;
    return rc;
}

void loop_free(struct loop *loop)
{
    if (loop->stop >= 0)
        close(loop->stop);
    if (loop->alarm >= 0)
        close(loop->alarm);
    pthread_cond_destroy(&loop->thread_ended);
    pthread_mutex_destroy(&loop->lock);
    g_free(loop);
}

void loop_stop(struct loop *loop)
{
    fuse_session_exit(loop->session);
    eventfd_write(loop->stop, 1);
}

/* Called with the lock. Without a new thread, requests wait until an old one is free. */
static int add_standby(struct loop *loop)
{
    pthread_t thread;
    int rc = pthread_create(&thread, NULL, work, loop);

    if (rc == 0) {
        pthread_detach(thread);
        loop->threads++;
        loop->standbys++;
    } else if (!loop->lacks_threads) {
        log_warning("cannot start another thread (%s), so hits may wait for misses", strerror(rc));
    }
    loop->lacks_threads = rc != 0;
    return -rc;
}

/* Returns the request's size, 0 at the end of the session, or a negative errno. */
static int receive(struct loop *loop, struct fuse_buf *request)
{
    struct pollfd sources[] = {{loop->device, POLLIN, 0}, {loop->stop, POLLIN, 0}};
    int rc = -EAGAIN;

    /* A caller on this CPU has had its turn already, or cannot have it until this thread sleeps. */
    if (loop->is_escorting)
        rc = fuse_session_receive_buf(loop->session, request);
    else
        lookout_begin(&loop->lookout);
    while (rc == -EAGAIN || rc == -EINTR) {
        if (!lookout_goes_on(&loop->lookout))
            poll(sources, G_N_ELEMENTS(sources), -1);
        rc = fuse_session_receive_buf(loop->session, request);
    }
    lookout_end(&loop->lookout);
    return rc;
}

/* Those that do not are answered from RAM, under the lock that every other request needs too. */
static bool may_wait(const struct fuse_buf *request)
{
    uint32_t opcode = ((const struct fuse_in_header *)request->mem)->opcode;

    return opcode != FUSE_GETATTR && opcode != FUSE_GETXATTR && opcode != FUSE_READLINK &&
           opcode != FUSE_FORGET && opcode != FUSE_BATCH_FORGET;
}

static void note_caller(struct loop *loop, const struct fuse_buf *request)
{
    const struct fuse_in_header *header = request->mem;
    const struct fuse_read_in *reading = (const void *)(header + 1);
    uint32_t size = header->opcode == FUSE_READ ? reading->size : header->len;

    if (header->opcode != FUSE_FORGET && header->opcode != FUSE_BATCH_FORGET)
        loop->is_escorting =
            escort_note_request(loop->escort, size <= SHORT_SIZE_MAX ? (pid_t)header->pid : 0);
}

/* The device is added and removed: merely masked, it would still wake a standby at each request. */
static void give_up_reading(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    loop->has_reader = false;
    epoll_ctl(loop->alarm, EPOLL_CTL_ADD, loop->device, &(struct epoll_event){.events = EPOLLIN});
    pthread_mutex_unlock(&loop->lock);
}

static bool take_up_reading(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    bool is_vacant = !loop->has_reader;
    if (is_vacant)
        epoll_ctl(loop->alarm, EPOLL_CTL_DEL, loop->device, NULL);
    loop->has_reader = true;
    pthread_mutex_unlock(&loop->lock);
    return is_vacant;
}

static ssize_t read_request(int device, void *buffer, size_t size, void *unused)
{
    (void)unused;
    return read(device, buffer, size);
}

/* The reply may let its caller run, and send the next request, before the write returns. */
static ssize_t write_reply(int device, struct iovec *parts, int count, void *unused)
{
    const struct fuse_out_header *header = parts[0].iov_base;

    (void)unused;
    if (serving.loop && !serving.is_reader && header->len <= SHORT_SIZE_MAX)
        serving.is_reader = take_up_reading(serving.loop);
    return writev(device, parts, count);
}

static const struct fuse_custom_io device_io = {.read = read_request, .writev = write_reply};

/* Returns when another thread has become the reader, or the session has ended. */
static void serve(struct loop *loop, struct fuse_buf *request)
{
    serving.loop = loop;
    do {
        int rc = receive(loop, request);

        if (rc <= 0) {
            if (rc < 0)
                loop->error = rc;
            loop_stop(loop);
            return;
        }
        note_caller(loop, request);
        serving.is_reader = !may_wait(request);
        if (!serving.is_reader)
            give_up_reading(loop);
        fuse_session_process_buf(loop->session, request);
    } while (serving.is_reader || take_up_reading(loop));
}

/* Returns false at the end of the session. */
static bool stand_by(struct loop *loop)
{
    struct epoll_event event;

    while (!fuse_session_exited(loop->session)) {
        if (take_up_reading(loop))
            return true;
        epoll_wait(loop->alarm, &event, 1, -1);
    }
    return false;
}

static void *work(void *argument)
{
    struct loop *loop = argument;
    struct fuse_buf request = {0};

    for (bool is_needed = true; is_needed && stand_by(loop);) {
        pthread_mutex_lock(&loop->lock);
        if (--loop->standbys == 0)
            add_standby(loop);
        pthread_mutex_unlock(&loop->lock);
        escort_end(loop->escort);
        serve(loop, &request);
        escort_end(loop->escort);
        pthread_mutex_lock(&loop->lock);
        is_needed = loop->standbys < STANDBYS_MAX;
        loop->standbys += is_needed;
        pthread_mutex_unlock(&loop->lock);
    }
    free(request.mem);
    pthread_mutex_lock(&loop->lock);
    loop->threads--;
    pthread_cond_signal(&loop->thread_ended);
    pthread_mutex_unlock(&loop->lock);
    return NULL;
}

int loop_run(struct loop *loop)
{
    loop->escort = escort_start();
    pthread_mutex_lock(&loop->lock);
    int rc = add_standby(loop);
    while (loop->threads > 0)
        pthread_cond_wait(&loop->thread_ended, &loop->lock);
    pthread_mutex_unlock(&loop->lock);
    escort_stop(loop->escort);
    return rc < 0 ? rc : loop->error;
}
