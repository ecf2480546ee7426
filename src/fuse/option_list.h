/* Options as they stand after -o: joined by commas, with backslashes for escapes. */
#ifndef EXCES_FUSE_OPTION_LIST_H
#define EXCES_FUSE_OPTION_LIST_H

#include "fuse/options.h"

/* Adds each option in `list` to `options`, which frees them with g_free. */
void option_list_split(const char *list, GPtrArray *options);

/* The options in force, as one printable line that -o would take. Free it with g_free. */
char *option_list_format(const struct mount_options *options);

#endif
