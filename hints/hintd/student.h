/*
 * Follows a mount's trace, has runs disclosed as they begin, and turns finished ones into hints.
 * Functions return 0 or a negative errno, as in link.h.
 */
#ifndef EXCES_HINTD_STUDENT_H
#define EXCES_HINTD_STUDENT_H

#include "hintd/link.h"
#include "hintd/teller.h"

struct student;

/* Borrows `link` and `teller`. With `verbose`, what becomes of each long run is logged. */
struct student *student_create(struct link *link, struct teller *teller, int64_t min_run,
                               bool verbose);
void student_destroy(struct student *student);

/* The request for the next part of the trace, whose result goes to student_take_trace. */
json_object *student_trace_request(const struct student *student, int wait_ms);
int student_take_trace(struct student *student, json_object *result, struct error *error);

/* How many finished runs wait for student_learn. */
unsigned student_waiting(const struct student *student);

/* Analyses the run that has waited longest, and stores its hints. A failure loses that run. */
int student_learn(struct student *student, struct error *error);

#endif
