/* A file of hints as a person typed it, in the one spelling that the daemon reads. */
#ifndef EXCES_CLI_HINT_TIDY_H
#define EXCES_CLI_HINT_TIDY_H

#include "control/fields.h"

/*
 * Returns a copy with names in lower case, words without stray spaces, and numbers for sizes and
 * times such as "8 GiB" and "10min". A fault goes to the field's reading. The caller puts the copy.
 */
json_object *hint_tidy(const struct field *field);

#endif
