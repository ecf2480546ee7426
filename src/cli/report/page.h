/* The parts of the report. Each appends HTML to `page`. */
#ifndef EXCES_CLI_REPORT_PAGE_H
#define EXCES_CLI_REPORT_PAGE_H

#include "cli/past.h"

/* The width of every chart, in its own units. */
#define CHART_WIDTH 1000

/* html.c */

/* As printf, but no string becomes markup. Strings must be printable: see text_escape. */
void html_add(GString *page, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Everything up to the start of the body. The page runs no script and loads nothing. */
void html_begin(GString *page, const char *title);

/* Opens a chart; `label` stands in for it where it cannot be seen. */
void html_begin_chart(GString *page, unsigned height, const char *label);

/* The class that gives a cause its colour, as `color`. */
const char *html_class_of(enum cause cause);

/* timeline.c: `disk` is of the result of `history`, and `status` the same disk's status. */
void report_timeline(GString *page, const struct past *past, json_object *disk,
                     json_object *status);

/* idle.c */
void report_idle_periods(GString *page, json_object *disk, json_object *status);

/* causes.c */
void report_causes(GString *page, const struct past *past);
void report_offenders(GString *page, const struct past *past);
void report_wakes(GString *page, const struct past *past);

#endif
