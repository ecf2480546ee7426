#include "base/text.h"

#include <glib.h>
#include <stdbool.h>

static bool is_shown_as_is(gunichar character)
{
    if (!g_unichar_validate(character))
        return false;
    GUnicodeType type = g_unichar_type(character);
    return type != G_UNICODE_CONTROL && type != G_UNICODE_FORMAT &&
           type != G_UNICODE_LINE_SEPARATOR && type != G_UNICODE_PARAGRAPH_SEPARATOR;
}

char *text_escape(const char *bytes)
{
    GString *text = g_string_new(NULL);

    while (*bytes) {
        gunichar character = g_utf8_get_char_validated(bytes, -1);

        if (is_shown_as_is(character)) {
            g_string_append_unichar(text, character);
            bytes = g_utf8_next_char(bytes);
        } else {
            g_string_append_printf(text, "\\x%02x", (unsigned char)*bytes++);
        }
    }
    return g_string_free(text, FALSE);
}
