/* A spell of the history as JSON, and back. docs/control.md lists the fields. */
#ifndef EXCES_CONTROL_SPELL_JSON_H
#define EXCES_CONTROL_SPELL_JSON_H

#include "control/protocol.h"
#include "history/history.h"

json_object *spell_json_format(const struct spell *spell);

/* The spells of a result of the command `history`; NULL, with a message, if they are malformed. */
struct history *spell_json_parse_all(json_object *result, struct error *error);

#endif
