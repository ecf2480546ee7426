/*
 * Discloses a program's hints when it starts, and only once for each run. Functions return 0 or a
 * negative errno, as in link.h.
 */
#ifndef EXCES_HINTD_TELLER_H
#define EXCES_HINTD_TELLER_H

#include "hintd/link.h"

struct teller;

/* Borrows `link`. With `verbose`, each disclosure is logged. */
struct teller *teller_create(struct link *link, bool verbose);
void teller_destroy(struct teller *teller);

/* Asks which programs have hints. Only those are looked for at exec. */
int teller_refresh(struct teller *teller, struct error *error);

int teller_note_exec(struct teller *teller, pid_t pid, struct error *error);
int teller_note_first_access(struct teller *teller, pid_t group, const char *program, int64_t start,
                             struct error *error);

#endif
