/* Disk profiles as the user names or writes them. docs/power.md has the file format. */
#ifndef EXCES_DISK_PROFILE_FILE_H
#define EXCES_DISK_PROFILE_FILE_H

#include "base/error.h"
#include "policy/profile.h"

/* A built-in name wins over a file of that name. Changes `profile` only on success. */
int profile_load(const char *name_or_path, struct profile *profile, struct error *error);

#endif
