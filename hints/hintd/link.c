#include "hintd/link.h"

#include <errno.h>
#include <unistd.h>

#define ATTEMPTS 3

void link_close(struct link *link)
{
    if (link->fd >= 0)
        close(link->fd);
    link->fd = -1;
}

json_object *link_request(const char *command)
{
    json_object *request = json_object_new_object();

    json_object_object_add(request, "version", json_object_new_int(CONTROL_VERSION));
    json_object_object_add(request, "command", json_object_new_string(command));
    return request;
}

static int reconnect(struct link *link, struct error *error)
{
    struct sockaddr_un peer;
    socklen_t length = protocol_socket_address(link->address->socket, &peer);

    link_close(link);
    link->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (link->fd < 0)
        return error_set(error, -errno, "cannot create a socket: %s", strerror(errno));
    if (TEMP_FAILURE_RETRY(connect(link->fd, (struct sockaddr *)&peer, length)) == 0)
        return 0;

    int code = errno;
    link_close(link);
    return error_set(error, code == ECONNREFUSED ? -ESHUTDOWN : -code,
                     "cannot reach the daemon: %s; unless it is unmounting, run this in its "
                     "network namespace",
                     strerror(code));
}

int link_send(struct link *link, json_object *request, struct error *error)
{
    if (link->fd >= 0 && protocol_send(link->fd, request, 0) == 0)
        return 0;

    int rc = reconnect(link, error);
    /* If this fails, the answer says why or the connection's end shows. */
    if (rc == 0)
        protocol_send(link->fd, request, 0);
    return rc;
}

static int report_failure(json_object *failure, struct error *error)
{
    int code = json_object_get_int(json_object_object_get(failure, "code"));
    const char *message = json_object_get_string(json_object_object_get(failure, "message"));

    if (code <= 0 || !message)
        return error_set(error, -EPROTO,
                         "cannot understand the daemon; if EXCES was upgraded, mount again");
    return error_set(error, -code, "%s", message);
}

int link_receive(struct link *link, json_object **result, struct error *error)
{
    g_autoptr(GString) unread = g_string_new(NULL);
    g_autoptr(GString) line = g_string_new(NULL);

    while (protocol_receive(link->fd, unread, CONTROL_MAX_REPLY, line) == 0) {
        g_autoptr(json_object) reply = protocol_parse_message(line->str, line->len);

        if (json_object_object_get(reply, "progress"))
            continue;
        *result = json_object_get(json_object_object_get(reply, "result"));
        return *result ? 0 : report_failure(json_object_object_get(reply, "error"), error);
    }
    link_close(link);
    return error_set(error, -ECONNRESET, "the daemon hung up; check that it is still mounted");
}

int link_call(struct link *link, json_object *request, json_object **result, struct error *error)
{
    int rc = -ECONNRESET;

    for (int attempt = 0; attempt < ATTEMPTS && rc == -ECONNRESET; attempt++) {
        rc = link_send(link, request, error);
        if (rc == 0)
            rc = link_receive(link, result, error);
    }
    json_object_put(request);
    return rc;
}
