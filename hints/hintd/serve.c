#include "hintd/serve.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/log.h"
#include "hintd/execs.h"
#include "hintd/mains.h"
#include "hintd/messages.h"
#include "hintd/student.h"

/* So that a storm of processes does not keep the trace waiting. */
#define EXECS_AT_ONCE 256

enum source {
    SOURCE_SIGNALS,
    SOURCE_MAINS,
    SOURCE_EXECS,
    SOURCE_TRACE,
    SOURCE_COUNT,
};

struct service {
    struct link calls;
    struct link trace; /* always has a request under way */
    struct mains *mains;
    struct teller *teller;
    struct student *student;
};

/* The kernel gives an abstract name to one socket only, and frees it however the process ends. */
static int claim_mount(const struct control_address *address, struct error *error)
{
    g_autofree char *name =
        g_strconcat("hintd-", address->socket + strlen(CONTROL_SOCKET_PREFIX), NULL);
    struct sockaddr_un claim;
    socklen_t length = protocol_socket_address(name, &claim);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd >= 0 && bind(fd, (struct sockaddr *)&claim, length) == 0)
        return fd;

    int code = errno;
    if (fd >= 0)
        close(fd);
    if (code == EADDRINUSE)
        return error_set(error, -code, "another exces-hintd serves this mount; one is enough");
    return error_set(error, -code, "cannot create a socket: %s", strerror(code));
}

/* One refused request is no reason to give up the mount. */
static int tolerate(int rc, const struct error *error)
{
    if (rc == 0 || rc == -ESHUTDOWN)
        return rc;
    log_warning("%s", error->text);
    return 0;
}

static int catch_up(struct service *service, struct error *error)
{
    for (bool more = true; more;) {
        g_autoptr(json_object) result = NULL;
        int rc =
            link_call(&service->calls, student_trace_request(service->student, 0), &result, error);

        if (rc == 0)
            rc = tolerate(student_take_trace(service->student, result, error), error);
        if (rc < 0)
            return rc;
        more = messages_flag(result, "more");
    }
    return 0;
}

static int learn_all(struct service *service, struct error *error)
{
    int rc = 0;

    if (student_waiting(service->student) && !mains_present(service->mains))
        return error_set(error, -EAGAIN,
                         "the machine is on battery, so nothing was analysed; plug it in and run "
                         "this again");
    while (rc == 0 && student_waiting(service->student))
        rc = student_learn(service->student, error);
    return rc;
}

static int ask_for_trace(struct service *service, struct error *error)
{
    g_autoptr(json_object) request = student_trace_request(service->student, CONTROL_WAIT_MS_MAX);

    return link_send(&service->trace, request, error);
}

static int take_trace(struct service *service, struct error *error)
{
    g_autoptr(json_object) result = NULL;
    int rc = link_receive(&service->trace, &result, error);

    if (rc == 0)
        rc = tolerate(student_take_trace(service->student, result, error), error);
    /* The daemon is closing or has too many clients. The next request tells which. */
    if (rc == -ECONNRESET || rc == -ECANCELED || rc == -EBUSY) {
        link_close(&service->trace);
        g_usleep(rc == -EBUSY ? G_USEC_PER_SEC : G_USEC_PER_SEC / 100);
        rc = 0;
    }
    return rc < 0 ? rc : ask_for_trace(service, error);
}

static int take_execs(struct service *service, int fd, struct error *error)
{
    int rc = 0;
    pid_t pid;

    for (int i = 0; rc == 0 && i < EXECS_AT_ONCE && (pid = execs_next(fd)); i++)
        rc = tolerate(teller_note_exec(service->teller, pid, error), error);
    return rc;
}

static bool may_learn(struct service *service)
{
    return student_waiting(service->student) && mains_present(service->mains);
}

static int run_loop(struct service *service, int signals, int execs, struct error *error)
{
    int rc = ask_for_trace(service, error);

    while (rc == 0) {
        struct pollfd sources[SOURCE_COUNT] = {
            [SOURCE_SIGNALS] = {signals, POLLIN},
            [SOURCE_MAINS] = {mains_fd(service->mains), POLLIN},
            [SOURCE_EXECS] = {execs, POLLIN},
            [SOURCE_TRACE] = {service->trace.fd, POLLIN},
        };

        if (poll(sources, SOURCE_COUNT, may_learn(service) ? 0 : -1) < 0 && errno != EINTR)
            return error_set(error, -errno, "cannot wait for events: %s", strerror(errno));
        if (sources[SOURCE_SIGNALS].revents)
            return 0;
        if (sources[SOURCE_MAINS].revents)
            mains_update(service->mains);
        if (sources[SOURCE_EXECS].revents)
            rc = take_execs(service, execs, error);
        if (rc == 0 && sources[SOURCE_TRACE].revents)
            rc = take_trace(service, error);
        /* One run at a time, so that disclosure and a pulled plug get their turn. */
        if (rc == 0 && may_learn(service))
            rc = tolerate(student_learn(service->student, error), error);
    }
    return rc;
}

static int follow(struct service *service, bool verbose, struct error *error)
{
    sigset_t ending;

    sigemptyset(&ending);
    sigaddset(&ending, SIGTERM);
    sigaddset(&ending, SIGINT);
    sigaddset(&ending, SIGHUP);
    int signals = signalfd(-1, &ending, SFD_CLOEXEC);
    if (signals < 0)
        return error_set(error, -errno, "cannot wait for signals: %s", strerror(errno));
    sigprocmask(SIG_BLOCK, &ending, NULL);

    int execs = execs_open();
    if (verbose && execs < 0)
        log_notice("no process connector (%s); disclosing at first access", strerror(-execs));
    if (verbose)
        log_notice("following the trace, on %s",
                   mains_present(service->mains) ? "mains" : "battery");
    int rc = run_loop(service, signals, execs, error);
    if (execs >= 0)
        execs_close(execs);
    close(signals);
    return rc == -ESHUTDOWN ? 0 : rc;
}

int serve(const struct serve_config *config, struct error *error)
{
    int claim = claim_mount(&config->address, error);

    if (claim < 0)
        return claim;

    struct service service = {
        .calls = {&config->address, -1}, .trace = {&config->address, -1}, .mains = mains_open()};
    service.teller = teller_create(&service.calls, config->verbose);
    service.student =
        student_create(&service.calls, service.teller, config->min_run, config->verbose);

    int rc = teller_refresh(service.teller, error);
    if (rc == 0)
        rc = catch_up(&service, error);
    if (rc == 0)
        rc = config->once ? learn_all(&service, error) : follow(&service, config->verbose, error);

    student_destroy(service.student);
    teller_destroy(service.teller);
    mains_close(service.mains);
    link_close(&service.trace);
    link_close(&service.calls);
    close(claim);
    return rc;
}
