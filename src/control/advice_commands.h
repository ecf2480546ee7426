/* The handlers of the commands about hints, pins and the trace. See docs/control.md. */
#ifndef EXCES_CONTROL_ADVICE_COMMANDS_H
#define EXCES_CONTROL_ADVICE_COMMANDS_H

#include "control/commands.h"

/* hint_commands.c */
command_handler commands_hint;
command_handler commands_hints;
command_handler commands_unhint;
command_handler commands_import;
command_handler commands_unpin;
command_handler commands_pins;

/* The path that a request's "node" and "name" give. Free it with g_free. */
int commands_find_path(struct control_session *session, const struct control_request *request,
                       char **path, struct error *error);

/* learning_commands.c */
command_handler commands_trace;
command_handler commands_learn;
command_handler commands_programs;
command_handler commands_disclose;
command_handler commands_forget;

#endif
