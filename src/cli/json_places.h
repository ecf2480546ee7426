/*
 * Where things stand in JSON text, which json-c does not remember. A place is spelt as in
 * control/fields.c, such as hints[1].path, with each name as spelling_key gives it. The text must
 * have been parsed without a fault.
 */
#ifndef EXCES_CLI_JSON_PLACES_H
#define EXCES_CLI_JSON_PLACES_H

/* The start of the place that `message` begins with, or else of the nearest one around it. */
const char *json_places_find(const char *text, const char *message);

/* The first name that its object already has, or NULL. */
const char *json_places_find_repeat(const char *text);

#endif
