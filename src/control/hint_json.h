/*
 * Hints and programs as JSON, in the form of docs/control.md: on the wire and in exported files.
 * Safe on any JSON, and free of shared state.
 */
#ifndef EXCES_CONTROL_HINT_JSON_H
#define EXCES_CONTROL_HINT_JSON_H

#include "control/protocol.h"
#include "hintdb/record.h"

#define HINT_FILE_FORMAT  "exces-hints"
#define HINT_FILE_VERSION 1

/* hint_format.c. The caller puts the results. */

/* Leaves out a NULL path, and a uid of ANY_USER. */
json_object *hint_json_format(const struct hint_record *record);
json_object *hint_json_format_all(const GPtrArray *records);
json_object *hint_json_format_program(const struct program *program);

/* From an array of struct learned. */
json_object *hint_json_format_programs(const GPtrArray *programs);

/*
 * hint_parse.c. These read the named fields of `object`. They fail with -EINVAL and a message that
 * begins with the place, such as "hints[2].clusters[0]". What they give has no faults.
 */

/* "hint", which gets `path` for its own. Free it with hint_record_free. */
int hint_json_parse(json_object *object, const char *path, struct hint_record **record,
                    struct error *error);

/* "program". Free it with program_free. */
int hint_json_parse_program(json_object *object, struct program **program, struct error *error);

/* "program" and "hints", added to an array from learned_list_new. */
int hint_json_parse_learned(json_object *object, GPtrArray *programs, struct error *error);

/* "hints" and "programs", added to those arrays. Unknown fields within them are refused. */
int hint_json_parse_import(json_object *object, GPtrArray *hints, GPtrArray *programs,
                           struct error *error);

#endif
