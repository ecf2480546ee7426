/*
 * The syncs of a database file and its write-ahead log, kept apart from SQLite so that they can run
 * while other threads use the database. Thread-safe. Functions return 0 or a negative errno.
 *
 *   S1  The log is durable before any of it is folded into the file.
 *   S2  The file is durable before the folded log is overwritten or removed.
 *   S3  The folded log is durably void before it is overwritten, or a crash could replay part of
 * it.
 */
#ifndef EXCES_CATALOG_SYNCS_H
#define EXCES_CATALOG_SYNCS_H

#include <stdbool.h>

#define LOG_HEADER_SIZE 32

struct syncs;

struct syncs *syncs_new(void);
struct syncs *syncs_hold(struct syncs *syncs);
void syncs_release(struct syncs *syncs);

int syncs_open(struct syncs *syncs, const char *file_path, const char *log_path);

/* Waits for a sync that is running. Later calls do nothing. */
void syncs_close(struct syncs *syncs);

/* Call it after each write to the log. */
void syncs_note_write(struct syncs *syncs);

/* S1. Does nothing if the log was not written since. */
int syncs_sync_log(struct syncs *syncs);

/* The whole log is now in the file, which owes S2 and S3. */
void syncs_note_fold(struct syncs *syncs);
bool syncs_are_owed(const struct syncs *syncs);

/* Does what is owed. After a failure it stays owed, and fails again. */
int syncs_settle(struct syncs *syncs);

/* Whether the log is durably void, and not written since. */
bool syncs_log_is_void(const struct syncs *syncs);

#endif
