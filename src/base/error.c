#include "base/error.h"

#include <glib.h>
#include <stdarg.h>

int error_set(struct error *error, int code, const char *format, ...)
{
    va_list args;

    if (!error)
        return code;
    va_start(args, format);
    g_vsnprintf(error->text, sizeof error->text, format, args);
    va_end(args);
    return code;
}
