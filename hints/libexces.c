/*
 * libexces speaks docs/control.md with nothing but the C library, so that it brings no other
 * library and no other symbol into a program.
 */
#include "exces.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/magic.h>
#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#define CONTROL_XATTR      "system.exces.control"
#define SOCKET_PREFIX      "exces-"
#define SOCKET_NAME_LENGTH (sizeof SOCKET_PREFIX - 1 + 36)
#define RESULT_OPENING     "{\"result\":"
#define ERROR_OPENING      "{\"error\":{\"code\":"
#define MAX_ERRNO          4095
#define PATIENCE_SECONDS   10

/* A file, as the daemon knows it. */
struct target {
    char address[128]; /* "SOCKET NODE" */
    const char *name;  /* beneath that node, or NULL */
};

static int locate(const char *path, struct target *target)
{
    struct statfs filesystem;

    /* Asking another filesystem for an xattr could wake its disk. */
    if (statfs(path, &filesystem) < 0)
        return -errno;
    if (filesystem.f_type != FUSE_SUPER_MAGIC)
        return -ENOTSUP;
    ssize_t length = getxattr(path, CONTROL_XATTR, target->address, sizeof target->address - 1);
    if (length < 0)
        return errno == ENODATA || errno == ERANGE ? -ENOTSUP : -errno;
    target->address[length] = '\0';

    /* Another filesystem must not be able to send this process to a socket of its choice. */
    const char *id = target->address + strlen(SOCKET_PREFIX);
    const char *node = target->address + SOCKET_NAME_LENGTH + 1;
    bool is_ours = (size_t)length > SOCKET_NAME_LENGTH + 1 &&
                   memcmp(target->address, SOCKET_PREFIX, strlen(SOCKET_PREFIX)) == 0 &&
                   id + strspn(id, "0123456789abcdef-") == node - 1 && node[-1] == ' ' &&
                   strspn(node, "0123456789") == strlen(node);
    return is_ours ? 0 : -ENOTSUP;
}

/* Through /proc, as fgetxattr refuses a descriptor that was opened with O_PATH. */
static int locate_fd(int fd, struct target *target)
{
    struct statfs filesystem;
    char path[48];

    if (fstatfs(fd, &filesystem) < 0)
        return -errno;
    snprintf(path, sizeof path, "/proc/thread-self/fd/%d", fd);
    return locate(path, target);
}

/* A missing file is named within its directory. */
static int locate_path(const char *path, struct target *target)
{
    char dir[PATH_MAX];
    int code = path ? locate(path, target) : -EINVAL;

    if (code != -ENOENT)
        return code;
    const char *slash = strrchr(path, '/');
    target->name = slash ? slash + 1 : path;
    if (*target->name == '\0' ||
        snprintf(dir, sizeof dir, "%.*s.", (int)(target->name - path), path) >= (int)sizeof dir)
        return code;
    return locate(dir, target);
}

static bool is_writable_as_json(const struct exces_hint *hint)
{
    if (!hint || hint->pattern < EXCES_SEQUENTIAL || hint->pattern > EXCES_CREATE ||
        hint->cluster_count > EXCES_CLUSTERS_MAX || (hint->cluster_count > 0 && !hint->clusters))
        return false;
    for (uint32_t i = 0; i < hint->cluster_count; i++) {
        const struct exces_cluster *cluster = &hint->clusters[i];

        if (!(cluster->probability >= 0 && cluster->probability <= 1) ||
            cluster->follower_count > EXCES_FOLLOWERS_MAX)
            return false;
    }
    return true;
}

/* Fractions are written with exponents, since the decimal point depends on the locale. */
static void write_cluster(FILE *out, const struct exces_cluster *cluster)
{
    fprintf(out, "{\"offset\":%" PRIu64 ",\"length\":%" PRIu64 ",\"probability\":%.0fe-9",
            cluster->offset, cluster->length, cluster->probability * 1e9);
    fputs(",\"followers\":[", out);
    for (uint32_t i = 0; i < cluster->follower_count; i++)
        fprintf(out, "%s%" PRIu32, i ? "," : "", cluster->followers[i]);
    fputs("]}", out);
}

static void write_hint(FILE *out, const struct exces_hint *hint)
{
    static const char *const patterns[] = {
        [EXCES_SEQUENTIAL] = "sequential", [EXCES_LOOP] = "loop",     [EXCES_RANDOM] = "random",
        [EXCES_WRITE] = "write",           [EXCES_CREATE] = "create",
    };

    fprintf(out, ",\"hint\":{\"pattern\":\"%s\",\"bytes\":%" PRIu64, patterns[hint->pattern],
            hint->bytes);
    if (hint->first_access_ms > 0)
        fprintf(out, ",\"first_seconds\":%" PRIu64 "e-3", hint->first_access_ms);
    if (hint->last_access_ms > 0)
        fprintf(out, ",\"last_seconds\":%" PRIu64 "e-3", hint->last_access_ms);
    fputs(",\"clusters\":[", out);
    for (uint32_t i = 0; i < hint->cluster_count; i++) {
        fputs(i ? "," : "", out);
        write_cluster(out, &hint->clusters[i]);
    }
    fputs("]}", out);
}

/* With no `hint`, a request to remove. NULL if memory is short. */
static char *write_request(const struct target *target, const struct exces_hint *hint)
{
    char *line = NULL;
    size_t length;
    FILE *out = open_memstream(&line, &length);

    if (!out)
        return NULL;
    fprintf(out, "{\"version\":1,\"command\":\"%s\",\"node\":%s", hint ? "hint" : "unhint",
            target->address + SOCKET_NAME_LENGTH + 1);
    if (target->name) {
        fputs(",\"name\":\"", out);
        for (const char *at = target->name; *at; at++)
            fprintf(out, "%%%02X", (unsigned char)*at);
        fputc('"', out);
    }
    if (hint)
        write_hint(out, hint);
    fputs("}\n", out);
    bool has_failed = ferror(out);
    if (fclose(out) == 0 && !has_failed)
        return line;
    free(line);
    return NULL;
}

static int last_error(void)
{
    return errno == EAGAIN ? -ETIMEDOUT : -errno;
}

static int read_reply(int fd)
{
    char reply[sizeof ERROR_OPENING + 8] = "";

    for (size_t done = 0; done < sizeof reply - 1 && !strchr(reply, '\n');) {
        ssize_t received = TEMP_FAILURE_RETRY(recv(fd, reply + done, sizeof reply - 1 - done, 0));

        if (received <= 0)
            return received < 0 ? last_error() : -ECONNRESET;
        done += (size_t)received;
    }
    if (strncmp(reply, RESULT_OPENING, strlen(RESULT_OPENING)) == 0)
        return 0;
    if (strncmp(reply, ERROR_OPENING, strlen(ERROR_OPENING)) != 0)
        return -EPROTO;
    long code = strtol(reply + strlen(ERROR_OPENING), NULL, 10);
    return code > 0 && code <= MAX_ERRNO ? (int)-code : -EPROTO;
}

static int converse(int fd, const struct target *target, const char *line)
{
    const struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    struct sockaddr_un peer = {.sun_family = AF_UNIX};
    socklen_t size = offsetof(struct sockaddr_un, sun_path) + 1 + SOCKET_NAME_LENGTH;

    memcpy(peer.sun_path + 1, target->address, SOCKET_NAME_LENGTH);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    if (TEMP_FAILURE_RETRY(connect(fd, (struct sockaddr *)&peer, size)) < 0)
        return last_error();
    while (*line) {
        ssize_t sent = TEMP_FAILURE_RETRY(send(fd, line, strlen(line), MSG_NOSIGNAL));

        /* A daemon that turns us away says why before it hangs up. */
        if (sent < 0)
            return errno == EPIPE ? read_reply(fd) : last_error();
        line += sent;
    }
    return read_reply(fd);
}

static int ask(const struct target *target, const struct exces_hint *hint)
{
    char *line = write_request(target, hint);
    int cancel_state;

    if (!line)
        return -ENOMEM;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    int code = fd < 0 ? -errno : converse(fd, target, line);
    if (fd >= 0)
        close(fd);
    free(line);
    pthread_setcancelstate(cancel_state, NULL);
    return code;
}

int exces_hint_fd(int fd, const struct exces_hint *hint)
{
    struct target target = {0};
    int code = is_writable_as_json(hint) ? locate_fd(fd, &target) : -EINVAL;

    return code < 0 ? code : ask(&target, hint);
}

int exces_hint_path(const char *path, const struct exces_hint *hint)
{
    struct target target = {0};
    int code = is_writable_as_json(hint) ? locate_path(path, &target) : -EINVAL;

    return code < 0 ? code : ask(&target, hint);
}

int exces_unhint_fd(int fd)
{
    struct target target = {0};
    int code = locate_fd(fd, &target);

    return code < 0 ? code : ask(&target, NULL);
}

int exces_unhint_path(const char *path)
{
    struct target target = {0};
    int code = locate_path(path, &target);

    return code < 0 ? code : ask(&target, NULL);
}
