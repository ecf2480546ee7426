/* Sending a request about a path. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/text.h"
#include "cli/hint.h"
#include "control/client.h"

/* Climbs to the nearest directory that exists. `*name` is the rest of the way. */
static int locate_missing(const char *path, struct control_address *address, char **name,
                          struct error *error)
{
    g_autofree char *trimmed = g_strdup(path);

    for (size_t length = strlen(trimmed); length > 1 && trimmed[length - 1] == '/'; length--)
        trimmed[length - 1] = '\0';
    g_autofree char *parent = g_path_get_dirname(trimmed);
    g_autofree char *last = g_path_get_basename(trimmed);
    g_autofree char *rest = *name;

    *name = g_build_filename(last, rest, NULL);
    int code = control_locate(parent, address, error);
    if ((code == -ENOENT || code == -ENOTDIR) && strcmp(parent, trimmed) != 0)
        return locate_missing(parent, address, name, error);
    return code;
}

/* A node does not say which of its hard links was meant, but its directory and name do. */
static void prefer_name(const char *path, struct control_address *address, char **name)
{
    struct control_address above;
    struct stat status;

    if (stat(path, &status) < 0 || S_ISDIR(status.st_mode) || status.st_nlink < 2)
        return;
    g_autofree char *real = realpath(path, NULL);
    g_autofree char *parent = real ? g_path_get_dirname(real) : NULL;
    if (parent && control_locate(parent, &above, NULL) == 0 &&
        strcmp(above.socket, address->socket) == 0) {
        *address = above;
        *name = g_path_get_basename(real);
    }
}

int hint_locate(const char *path, json_object *request, struct control_address *address,
                struct error *error)
{
    g_autofree char *name = NULL;
    int code = control_locate(path, address, error);

    if (code == 0)
        prefer_name(path, address, &name);
    else if ((code == -ENOENT || code == -ENOTDIR) && *path)
        code = locate_missing(path, address, &name, NULL) == 0 ? 0 : code;
    if (code < 0)
        return code;
    json_object_object_add(request, "node", json_object_new_uint64(address->node));
    if (name)
        json_object_object_add(request, "name", protocol_new_bytes(name));
    return 0;
}

static int ask(const char *path, const char *subject, json_object *request, json_object **result)
{
    struct control_client *client = NULL;
    struct control_address address;
    struct error error;
    int code = hint_locate(path, request, &address, &error);

    if (code == 0)
        code = control_connect(&address, &client, &error);
    if (code == 0)
        code = control_exchange(client, request, NULL, NULL, result, &error);
    if (code < 0)
        log_error("%s: %s", client ? subject : path, error.text);
    control_disconnect(client);
    json_object_put(request);
    return code < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

int hint_ask(const char *path, json_object *request, json_object **result)
{
    return ask(path, path, request, result);
}

int hint_ask_mount(const char *path, const char *subject, json_object *request,
                   json_object **result)
{
    struct control_address address;
    struct error error;

    if (control_locate(path, &address, &error) == 0)
        return ask(path, subject, request, result);
    log_error("%s: %s", path, error.text);
    json_object_put(request);
    return EXIT_FAILURE;
}

char *hint_show_bytes(json_object *value)
{
    g_autofree char *bytes = protocol_get_bytes(value);

    return text_escape(bytes ? bytes : "");
}
