/* What `exces hint`, `exces pin` and `exces unpin` share. */
#ifndef EXCES_CLI_HINT_H
#define EXCES_CLI_HINT_H

#include "cli/cli.h"
#include "cli/reply.h"

extern const struct subcommand hint_add_action;
extern const struct subcommand hint_list_action;
extern const struct subcommand hint_export_action;
extern const struct subcommand hint_import_action;

/* Finds the mount of `path`, which need not exist, and adds "node" and "name" to `request`. */
int hint_locate(const char *path, json_object *request, struct control_address *address,
                struct error *error);

/*
 * Sends `request` about `path`, and puts it. Returns the exit status, having printed any failure.
 * `result` may be NULL; the caller puts *result.
 */
int hint_ask(const char *path, json_object *request, json_object **result);

/* As hint_ask, but `path` must exist, and failures of the request itself are told of `subject`. */
int hint_ask_mount(const char *path, const char *subject, json_object *request,
                   json_object **result);

/* A percent-encoded string, made fit for a terminal. Free it with g_free. */
char *hint_show_bytes(json_object *value);

#endif
