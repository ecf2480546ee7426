/* Disk profiles as the user names or writes them. exces.conf(5) has the keys. */
#ifndef EXCES_DISK_PROFILE_FILE_H
#define EXCES_DISK_PROFILE_FILE_H

#include "base/inifile.h"
#include "policy/profile.h"

/* A built-in name wins over a file of that name. Changes `profile` only on success. */
int profile_load(const char *name_or_path, struct profile *profile, struct error *error);

/* From a [profile NAME] section of a larger file. */
int profile_read_section(const struct inifile *file, const struct inifile_section *section,
                         struct profile *profile, struct error *error);

#endif
