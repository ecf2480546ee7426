/*
 * An SQLite VFS that verifies every page read from flash, and maps nothing into memory. Each page
 * ends with its checksum, in space that the database must reserve before its first write.
 */
#ifndef EXCES_CATALOG_CHECKED_VFS_H
#define EXCES_CATALOG_CHECKED_VFS_H

#define CHECKED_PAGE_SIZE      4096
#define CHECKED_RESERVED_BYTES 8

/* Registers the VFS if need be, and returns its name. */
const char *checked_vfs_name(void);

#endif
