/*
 * A client's end of the control channel. It opens nothing in a mount, so it never stands in the
 * way of unmounting. A connection serves one thread at a time. Functions return 0 or a negative
 * errno; their messages leave out the path, for the caller to put in front.
 */
#ifndef EXCES_CONTROL_CLIENT_H
#define EXCES_CONTROL_CLIENT_H

#include "base/error.h"
#include "control/protocol.h"

struct control_client;

/* `progress` is valid only during the call. */
typedef void control_observer(void *context, json_object *progress);

/* Finds the daemon and node behind `path`, following symlinks. Other filesystems get a statfs. */
int control_locate(const char *path, struct control_address *address, struct error *error);

int control_connect(const struct control_address *address, struct control_client **connected,
                    struct error *error);

/* Cancels a warm under way. `client` may be NULL. */
void control_disconnect(struct control_client *client);

/*
 * Sends `request` and waits as long as it takes. `observer` and `result` may be NULL; the caller
 * puts *result. After -ECONNRESET or -EPROTO the connection is of no more use.
 */
int control_call(struct control_client *client, const struct control_request *request,
                 control_observer *observer, void *context, json_object **result,
                 struct error *error);

/* The same, for a request that was begun with protocol_new_request. The caller keeps `message`. */
int control_exchange(struct control_client *client, json_object *message,
                     control_observer *observer, void *context, json_object **result,
                     struct error *error);

#endif
