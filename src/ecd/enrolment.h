/*
 * The record that a flash filesystem serves a SOURCE. One copy lies in this host's state and one,
 * the mark, in the enrolment's own directory on the flash; it counts only while both exist.
 *
 * Reading fails with -ENOENT if there is none, -EBADMSG if it is damaged, and -EPROTO if a newer
 * release wrote it.
 */
#ifndef EXCES_ECD_ENROLMENT_H
#define EXCES_ECD_ENROLMENT_H

#include <glib.h>
#include <stdbool.h>

#include "base/error.h"

#define ENROLMENT_VERSION    1
#define ENROLMENTS_NAME      "enrolled" /* in the state directory */
#define ENROLMENT_DIR_PREFIX "exces-"   /* on the flash, followed by the id */

struct enrolment {
    char *id;
    char *source_path;
    char *source_identity;
    char *dir;     /* from the root of the flash's filesystem */
    char *uuid;    /* of that filesystem; "" if it has none, or it could not be learnt */
    char *outline; /* see blockdev_outline */
};

void enrolment_clear(struct enrolment *enrolment);

/* Free it with g_free. */
char *enrolment_new_id(void);
bool enrolment_is_id(const char *text);

/* `dir` is the enrolment's directory where the flash is mounted now. Writing creates it. */
int enrolment_read_mark(const char *dir, struct enrolment *enrolment);
int enrolment_write_mark(const char *dir, const struct enrolment *enrolment);

int enrolment_read(const char *state_dir, const char *id, struct enrolment *enrolment);
int enrolment_write(const char *state_dir, const struct enrolment *enrolment);
int enrolment_remove(const char *state_dir, const char *id);

/*
 * This host's enrolments in the order of their ids, as an array of struct enrolment that frees its
 * contents. A NULL `source_identity` means those of every SOURCE. Warns of any that it cannot read.
 */
GArray *enrolment_list(const char *state_dir, const char *source_identity);

/* Returns 1 if the claim on its SOURCE names this flash, or 0, or a negative errno. */
int enrolment_is_claimed(const char *state_dir, const struct enrolment *enrolment,
                         struct error *error);

/* Puts a failure to read into words that follow a colon. */
const char *enrolment_explain(int rc);

#endif
