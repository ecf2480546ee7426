/*
 * Asking a mount, and reading its replies. Any user can run a daemon, so a member may be missing
 * or of any type: it then reads as nothing. Free the strings with g_free.
 */
#ifndef EXCES_CLI_REPLY_H
#define EXCES_CLI_REPLY_H

#include "control/client.h"

typedef struct {
    const char *path; /* as the user named it */
    uint64_t node;    /* of that path */
    struct control_client *client;
} connection;

/* These print any failure. reply_ask puts `request`, and gives a result to put, or NULL. */
bool reply_connect(const char *path, connection *mount);
json_object *reply_ask(connection *mount, json_object *request);

void reply_disconnect(connection *mount);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(connection, reply_disconnect)

/* NULL if it is missing or null. */
json_object *reply_member(json_object *object, const char *name);

bool reply_flag(json_object *object, const char *name);
double reply_number(json_object *object, const char *name);
bool reply_equals(json_object *object, const char *name, const char *text);
size_t reply_length(json_object *list);

/* Fit for a terminal. */
char *reply_text(json_object *object, const char *name);
char *reply_size(json_object *object, const char *name);
char *reply_seconds(json_object *object, const char *name);

/* Indented, or on one line. */
void reply_print(json_object *object, bool indented);

#endif
