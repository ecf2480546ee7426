#include "base/spelling.h"

#include <glib.h>
#include <string.h>

#define BYTE_ORDER_MARK  0xfeff
#define ZERO_WIDTH_SPACE 0x200b

/* The bytes that the space at `text` takes; 0 if there is none. */
static size_t space_length(const char *text)
{
    gunichar character = g_utf8_get_char_validated(text, -1);

    if (!g_unichar_validate(character) ||
        !(g_unichar_isspace(character) || character == BYTE_ORDER_MARK ||
          character == ZERO_WIDTH_SPACE))
        return 0;
    return (size_t)g_unichar_to_utf8(character, NULL);
}

static const char *skip_spaces(const char *text)
{
    for (size_t length; (length = space_length(text));)
        text += length;
    return text;
}

char *spelling_trim(const char *typed)
{
    const char *start = skip_spaces(typed);
    const char *end = start;

    for (const char *at = start; *at; at = skip_spaces(end))
        end = at + 1;
    return g_strndup(start, (size_t)(end - start));
}

char *spelling_fold(const char *typed)
{
    GString *folded = g_string_new(NULL);

    for (const char *at = skip_spaces(typed); *at;) {
        const char *next = skip_spaces(at + 1);

        g_string_append_c(folded, g_ascii_tolower(*at));
        if (*next && next != at + 1)
            g_string_append_c(folded, ' ');
        at = next;
    }
    return g_string_free(folded, FALSE);
}

char *spelling_key(const char *typed)
{
    return g_strdelimit(spelling_fold(typed), "- ", '_');
}

/* Levenshtein's. */
static size_t distance(const char *typed, const char *key)
{
    size_t length = strlen(key);
    g_autofree size_t *row = g_new(size_t, length + 1);

    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (; *typed; typed++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= length; j++) {
            size_t replaced = diagonal + (*typed != key[j - 1]);
            size_t skipped = MIN(row[j], row[j - 1]) + 1;

            diagonal = row[j];
            row[j] = MIN(replaced, skipped);
        }
    }
    return row[length];
}

const char *spelling_nearest(const char *typed, const char *const *words)
{
    const char *best = *words;

    for (words++; *words; words++)
        if (distance(typed, *words) < distance(typed, best))
            best = *words;
    return best;
}

bool spelling_flag(const char *typed, bool *flag)
{
    static const char *const yes[] = {"yes", "true", "on", "1", NULL};
    static const char *const no[] = {"no", "false", "off", "0", NULL};
    g_autofree char *word = spelling_fold(typed);

    *flag = g_strv_contains(yes, word);
    return *flag || g_strv_contains(no, word);
}
