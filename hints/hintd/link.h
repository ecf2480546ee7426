/*
 * A connection to a mount's daemon whose answer can be awaited with poll. It connects again when
 * the daemon has dismissed it. Functions return 0 or a negative errno: -ESHUTDOWN once the daemon
 * has gone.
 */
#ifndef EXCES_HINTD_LINK_H
#define EXCES_HINTD_LINK_H

#include "control/protocol.h"

struct link {
    const struct control_address *address;
    int fd; /* -1 until the first request */
};

void link_close(struct link *link);

/* A request without arguments, for the caller to fill. */
json_object *link_request(const char *command);

int link_send(struct link *link, json_object *request, struct error *error);

/* Waits for the result, which the caller puts. After -ECONNRESET, send the request again. */
int link_receive(struct link *link, json_object **result, struct error *error);

/* Both of those, and puts `request`. */
int link_call(struct link *link, json_object *request, json_object **result, struct error *error);

#endif
