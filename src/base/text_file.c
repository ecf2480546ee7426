#include "base/text_file.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* Without a mark, the zero half of a first ASCII character gives UTF-16 away. */
static void convert_utf16(GString *bytes)
{
    const char *start = bytes->str;
    size_t length;

    if (bytes->len < 2)
        return;
    bool is_little = memcmp(start, "\xff\xfe", 2) == 0 || start[1] == '\0';
    if (!is_little && memcmp(start, "\xfe\xff", 2) != 0 && start[0] != '\0')
        return;
    g_autofree char *text = g_convert(start, (gssize)bytes->len, "UTF-8",
                                      is_little ? "UTF-16LE" : "UTF-16BE", NULL, &length, NULL);
    if (text)
        g_string_append_len(g_string_truncate(bytes, 0), text, (gssize)length);
}

int text_file_read(FILE *file, size_t most, GString *text)
{
    char chunk[16384];

    while (text->len <= most && !feof(file) && !ferror(file))
        g_string_append_len(text, chunk, (gssize)fread(chunk, 1, sizeof chunk, file));
    if (ferror(file))
        return -errno;
    if (text->len > most)
        return -EFBIG;
    convert_utf16(text);
    while (g_str_has_prefix(text->str, BYTE_ORDER_MARK))
        g_string_erase(text, 0, strlen(BYTE_ORDER_MARK));
    return 0;
}
