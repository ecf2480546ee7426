#include "control/client.h"

#include <errno.h>
#include <linux/magic.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#define MAX_ERRNO 4095

struct control_client {
    int fd;
    GString *unread;
};

static int refuse_foreign_path(struct error *error)
{
    return error_set(error, -EMEDIUMTYPE,
                     "not an EXCES mount; name a path in one (findmnt -t fuse.exces lists them)");
}

static int explain_path_failure(int code, struct error *error)
{
    if (code == ENOTCONN || code == ECONNABORTED)
        return error_set(error, -code,
                         "the daemon of this mount is dead; unmount it with fusermount3 -u and "
                         "mount it again, which recovers its changes");
    if (code == EACCES)
        return error_set(error, -code,
                         "%s; check the permissions along the path, and run this as the user who "
                         "mounted it or mount with allow_other",
                         g_strerror(code));
    return error_set(error, -code, "%s; check the path", g_strerror(code));
}

int control_locate(const char *path, struct control_address *address, struct error *error)
{
    struct statfs filesystem;
    char text[128];

    /* Asking another filesystem for an xattr could wake its disk. */
    if (statfs(path, &filesystem) < 0)
        return explain_path_failure(errno, error);
    if (filesystem.f_type != FUSE_SUPER_MAGIC)
        return refuse_foreign_path(error);

    ssize_t length = getxattr(path, CONTROL_XATTR, text, sizeof text - 1);
    if (length < 0 && (errno == ENODATA || errno == EOPNOTSUPP || errno == ERANGE))
        return refuse_foreign_path(error);
    if (length < 0)
        return explain_path_failure(errno, error);
    text[length] = '\0';
    return protocol_parse_address(text, address) ? 0 : refuse_foreign_path(error);
}

int control_connect(const struct control_address *address, struct control_client **connected,
                    struct error *error)
{
    struct sockaddr_un peer;
    socklen_t length = protocol_socket_address(address->socket, &peer);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return error_set(error, -errno, "cannot create a socket: %s", g_strerror(errno));
    if (TEMP_FAILURE_RETRY(connect(fd, (struct sockaddr *)&peer, length)) < 0) {
        int code = errno;

        close(fd);
        return error_set(error, -code,
                         "cannot reach the daemon: %s; unless it is unmounting, run this in its "
                         "network namespace (outside any container)",
                         g_strerror(code));
    }
    *connected = g_new(struct control_client, 1);
    **connected = (struct control_client){.fd = fd, .unread = g_string_new(NULL)};
    return 0;
}

void control_disconnect(struct control_client *client)
{
    if (!client)
        return;
    close(client->fd);
    g_string_free(client->unread, TRUE);
    g_free(client);
}

static int report_hang_up(struct error *error)
{
    return error_set(error, -ECONNRESET,
                     "the daemon went away before it answered; check that the filesystem is "
                     "still mounted, and try again");
}

static int report_nonsense(struct error *error)
{
    return error_set(
        error, -EPROTO,
        "cannot understand the daemon; if EXCES was upgraded, unmount and mount again");
}

static int report_failure(json_object *failure, struct error *error)
{
    int code = json_object_get_int(json_object_object_get(failure, "code"));
    const char *message = json_object_get_string(json_object_object_get(failure, "message"));

    if (code <= 0 || code > MAX_ERRNO || !message)
        return report_nonsense(error);
    return error_set(error, -code, "%s", message);
}

int control_call(struct control_client *client, const struct control_request *request,
                 control_observer *observer, void *context, json_object **result,
                 struct error *error)
{
    g_autoptr(json_object) message = protocol_format_request(request);

    return control_exchange(client, message, observer, context, result, error);
}

int control_exchange(struct control_client *client, json_object *message,
                     control_observer *observer, void *context, json_object **result,
                     struct error *error)
{
    g_autoptr(GString) line = g_string_new(NULL);
    int code = protocol_send(client->fd, message, 0);

    /* A daemon that turns us away says why before it hangs up. */
    if (code < 0 && code != -EPIPE && code != -ECONNRESET)
        return report_hang_up(error);
    while ((code = protocol_receive(client->fd, client->unread, CONTROL_MAX_REPLY, line)) == 0) {
        g_autoptr(json_object) reply = protocol_parse_message(line->str, line->len);
        json_object *body;

        if (json_object_object_get_ex(reply, "result", &body)) {
            if (result)
                *result = json_object_get(body);
            return 0;
        }
        if (json_object_object_get_ex(reply, "error", &body))
            return report_failure(body, error);
        if (!json_object_object_get_ex(reply, "progress", &body))
            return report_nonsense(error);
        if (observer)
            observer(context, body);
    }
    return code == -EMSGSIZE ? report_nonsense(error) : report_hang_up(error);
}
