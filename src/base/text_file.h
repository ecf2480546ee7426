/* Text files, however an editor saved them. */
#ifndef EXCES_BASE_TEXT_FILE_H
#define EXCES_BASE_TEXT_FILE_H

#include <glib.h>
#include <stdio.h>

/*
 * Reads the rest of `file` into the empty `text`, turning UTF-16 into UTF-8 and dropping a
 * byte-order mark. Other bytes are left for the caller to judge. Returns a negative errno: -EFBIG
 * beyond `most` bytes.
 */
int text_file_read(FILE *file, size_t most, GString *text);

#endif
