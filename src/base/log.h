/* Diagnostics. Thread-safe; each message is one line with control bytes escaped. */
#ifndef EXCES_BASE_LOG_H
#define EXCES_BASE_LOG_H

#include <stdbool.h>

/* Sends later messages to syslog instead of standard error. Call before starting threads. */
void log_use_syslog(void);
bool log_uses_syslog(void);

void log_error(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_notice(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
