/* What a device is, from what the kernel noted when it appeared. `dir` is a whole disk in sysfs. */
#ifndef EXCES_DISK_MEDIUM_H
#define EXCES_DISK_MEDIUM_H

#include <stdbool.h>

/* A hard disk that takes SCSI commands and shows no sign of being flash. */
bool medium_rotates(const char *dir);

bool medium_on_usb(const char *dir);

/* Whether it says that it is an ATA disk behind a translator. */
bool medium_is_ata(const char *dir);

#endif
