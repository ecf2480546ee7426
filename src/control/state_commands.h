/* The handlers of the commands that only describe a mount. See docs/control.md. */
#ifndef EXCES_CONTROL_STATE_COMMANDS_H
#define EXCES_CONTROL_STATE_COMMANDS_H

#include "control/commands.h"

command_handler commands_status;  /* status_command.c */
command_handler commands_history; /* history_command.c */

#endif
