/* The ways of showing a result of the command `status`. */
#ifndef EXCES_CLI_STATUS_H
#define EXCES_CLI_STATUS_H

#include "cli/reply.h"

/* status_text.c. `path` is what the user asked about. */
void status_print_text(json_object *status, const char *path);

/* Such as "3.2 Wh" or "140 J". Free it with g_free. */
char *status_format_joules(double joules);

/* The sum of a number over all disks. */
double status_sum(json_object *status, const char *name);

/* Of this mount's time, over all disks. */
double status_percent_asleep(json_object *status);

/* status_metrics.c: Prometheus's text format. */
void status_print_metrics(json_object *status);

#endif
