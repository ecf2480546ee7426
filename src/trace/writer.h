/* Writes a trace from a thread of its own, so that adding a line never waits for a device. */
#ifndef EXCES_TRACE_WRITER_H
#define EXCES_TRACE_WRITER_H

#include "trace/line.h"

struct trace_writer;

/* Creates the file if it is missing. Refuses one that holds anything but a trace of this release.
 */
int trace_writer_open(const char *path, struct trace_writer **opened, struct error *error);

/* Empties the file, and starts the thread. */
void trace_writer_start(struct trace_writer *writer);

/* Thread-safe. If the file fails or falls far behind, a warning is logged and the trace ends. */
void trace_writer_add(struct trace_writer *writer, const struct trace_line *line);

void trace_writer_close(struct trace_writer *writer);

#endif
