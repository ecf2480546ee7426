#include "disk/text_file.h"

#include <errno.h>
#include <glib.h>
#include <stdio.h>
#include <string.h>

#define LARGEST_FILE     65536
#define BYTE_ORDER_MARK  0xfeff
#define ZERO_WIDTH_SPACE 0x200b

/* Without a mark, the zero half of a first ASCII character gives UTF-16 away. */
static char *decode(const char *bytes, size_t length)
{
    const char *encoding = NULL;
    g_autofree char *converted = NULL;

    if (length >= 2 && (memcmp(bytes, "\xff\xfe", 2) == 0 || bytes[1] == '\0'))
        encoding = "UTF-16LE";
    else if (length >= 2 && (memcmp(bytes, "\xfe\xff", 2) == 0 || bytes[0] == '\0'))
        encoding = "UTF-16BE";
    if (encoding) {
        converted = g_convert(bytes, (gssize)length, "UTF-8", encoding, NULL, &length, NULL);
        bytes = converted;
    }
    if (!bytes || memchr(bytes, '\0', length))
        return NULL;
    return g_utf8_make_valid(bytes, (gssize)length);
}

static char **split_lines(const char *text)
{
    g_autoptr(GString) plain = g_string_new(NULL);

    for (const char *at = text; *at; at = g_utf8_next_char(at)) {
        gunichar character = g_utf8_get_char(at);

        if (character == BYTE_ORDER_MARK || character == ZERO_WIDTH_SPACE ||
            g_str_has_prefix(at, "\r\n"))
            continue;
        if (character == '\r' || character == '\n')
            g_string_append_c(plain, '\n');
        else
            g_string_append_unichar(plain, g_unichar_isspace(character) ? ' ' : character);
    }
    char **lines = g_strsplit(plain->str, "\n", -1);
    for (char **line = lines; *line; line++)
        g_strstrip(*line);
    return lines;
}

int text_file_read(const char *path, char ***lines)
{
    g_autofree char *bytes = g_malloc(LARGEST_FILE + 1);
    FILE *file = fopen(path, "re");

    if (!file)
        return -errno;
    size_t length = fread(bytes, 1, LARGEST_FILE + 1, file);
    int result = ferror(file) ? -errno : 0;
    fclose(file);
    if (result < 0)
        return result;
    if (length > LARGEST_FILE)
        return -EFBIG;

    g_autofree char *text = decode(bytes, length);
    if (!text)
        return -EILSEQ;
    *lines = split_lines(text);
    return 0;
}
