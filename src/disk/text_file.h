/* Small text files, however an editor saved them. */
#ifndef EXCES_DISK_TEXT_FILE_H
#define EXCES_DISK_TEXT_FILE_H

/*
 * Reads UTF-8 or UTF-16 with any line ends, as UTF-8 lines without space around them. Bytes of
 * other encodings become U+FFFD. Returns a negative errno: -EILSEQ if the file is not text. The
 * caller frees `*lines` with g_strfreev.
 */
int text_file_read(const char *path, char ***lines);

#endif
