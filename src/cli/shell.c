#include "cli/shell.h"

#include <glib.h>
#include <stdbool.h>
#include <string.h>

#include "base/text.h"

#define HARMLESS G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "/._-+,:@"

char *shell_word(const char *bytes)
{
    g_autofree char *printable = text_escape(bytes);

    if (*bytes && bytes[strspn(bytes, HARMLESS)] == '\0')
        return g_strdup(bytes);
    if (strcmp(printable, bytes) == 0)
        return g_shell_quote(bytes);

    GString *word = g_string_new("$'");
    bool follows_escape = false;
    for (const char *at = bytes; *at; at++) {
        /* Some shells take more than two digits. */
        follows_escape = !g_ascii_isprint(*at) || strchr("\\'!", *at) ||
                         (follows_escape && g_ascii_isxdigit(*at));
        if (follows_escape)
            g_string_append_printf(word, "\\x%02x", (unsigned char)*at);
        else
            g_string_append_c(word, *at);
    }
    return g_string_free(g_string_append_c(word, '\''), FALSE);
}
