/* System calls that finish their job. Functions return a negative errno on failure. */
#ifndef EXCES_BASE_IO_H
#define EXCES_BASE_IO_H

#include <glib.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/uio.h>

/* Turns a system call's -1 into a negative errno. */
int io_result(long result);

/* Returns the bytes read, fewer than `length` only at the end of the file. */
ssize_t io_read_at(int fd, void *buffer, size_t length, uint64_t offset);

/* The same for data that is often in RAM. It announces a stall only if it is not. */
ssize_t io_read_cached_at(int fd, void *buffer, size_t length, uint64_t offset);

int io_write_at(int fd, const void *data, size_t length, uint64_t offset);

/* Consumes `parts`. */
int io_write_parts_at(int fd, struct iovec *parts, int count, uint64_t offset);

/* Opens a directory beneath `dir`, first creating it, private and durable, if it is missing. */
int io_open_private_dir(int dir, const char *name);

/* Replaces a small private file, atomically and durably. */
int io_replace_file(int dir, const char *name, const char *text);

/* Reads a small file whole. The caller frees `*text` with g_free. */
int io_read_file(int dir, const char *name, char **text);

/* The files of `dir` whose names are numbers, as an ascending array of uint32_t. */
int io_list_numbered(int dir, GArray **numbers);
int io_open_numbered(int dir, uint32_t number, int flags);
int io_remove_numbered(int dir, uint32_t number);

#endif
