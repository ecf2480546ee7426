#include "base/log.h"

#include <errno.h>
#include <glib.h>
#include <stdarg.h>
#include <stdio.h>
#include <syslog.h>

#include "base/text.h"

static bool to_syslog;

static void take_glib_message(const char *domain, GLogLevelFlags level, const char *message,
                              void *unused G_GNUC_UNUSED)
{
    if (!(level & (G_LOG_LEVEL_INFO | G_LOG_LEVEL_DEBUG)))
        log_error("%s: %s", domain ? domain : "GLib", message);
}

bool log_uses_syslog(void)
{
    return to_syslog;
}

void log_use_syslog(void)
{
    openlog(program_invocation_short_name, LOG_PID, LOG_DAEMON);
    to_syslog = true;
    g_log_set_default_handler(take_glib_message, NULL);
}

__attribute__((format(printf, 3, 0))) static void emit(int priority, const char *label,
                                                       const char *format, va_list args)
{
    g_autofree char *raw = g_strdup_vprintf(format, args);
    g_autofree char *line = text_escape(raw);

    if (to_syslog)
        syslog(priority, "%s%s", label, line);
    else
        fprintf(stderr, "%s: %s%s\n", program_invocation_short_name, label, line);
}

void log_error(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    emit(LOG_ERR, "error: ", format, args);
    va_end(args);
}

void log_warning(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    emit(LOG_WARNING, "warning: ", format, args);
    va_end(args);
}

void log_notice(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    emit(LOG_NOTICE, "", format, args);
    va_end(args);
}
