/*
 * A program's identity: user, executable, directory and arguments. It is kept as the JSON text that
 * the control channel takes, spelt one way only, so that equal programs are equal strings. The
 * caller frees results with g_free.
 */
#ifndef EXCES_HINTD_PROGRAM_H
#define EXCES_HINTD_PROGRAM_H

#include <json.h>
#include <stdint.h>
#include <sys/types.h>

/* NULL if `object` is null or malformed. */
char *program_from_json(json_object *object);

/*
 * NULL unless the process leads its group and may be inspected. `*start` is when it started, on the
 * steady clock. Reads only /proc.
 */
char *program_of_leader(pid_t pid, int64_t *start);

#endif
