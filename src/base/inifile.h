/*
 * INI files as people write and editors save them. This knows the syntax, which exces.conf(5)
 * describes, and none of the keys.
 */
#ifndef EXCES_BASE_INIFILE_H
#define EXCES_BASE_INIFILE_H

#include <glib.h>
#include <stdbool.h>

#include "base/error.h"

struct inifile_entry {
    int line;
    char *key;   /* as typed */
    char *value; /* without its quotes; any bytes */
    bool is_quoted;
    char *comment; /* the rest of the line, from the # or ; on; "" if there is none */
};

/* [KIND] or [KIND NAME]. */
struct inifile_section {
    int line;
    char *kind; /* in lower case */
    char *name; /* "" if there is none */
    GPtrArray *entries;
};

struct inifile {
    char *path;
    GPtrArray *sections; /* the first, on line 0, is what comes before any heading */
};

/* Returns -EINVAL or -EILSEQ for what is wrong within the file, or the errno of reading it. */
int inifile_read(const char *path, struct inifile **file, struct error *error);

void inifile_free(struct inifile *file);

/* Says "PATH:LINE: reason" and returns -EINVAL. The arguments may point into `error`. */
int inifile_refuse(const struct inifile *file, int line, struct error *error, const char *format,
                   ...) G_GNUC_PRINTF(4, 5);

#endif
