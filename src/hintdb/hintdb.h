/*
 * The hints and pins of one SOURCE: an SQLite database (db/hints.sql) that lives in RAM. Nothing
 * here does I/O; the caller stores its image. Not locked. Records that go in are free of faults.
 */
#ifndef EXCES_HINTDB_HINTDB_H
#define EXCES_HINTDB_HINTDB_H

#include "hintdb/record.h"

/* In place of a program's id. */
#define HINTDB_STANDING 0

/* Beyond any of these, the programs that were learned longest ago are dropped. */
#define HINTDB_PROGRAMS_MAX         256
#define HINTDB_LEARNED_HINTS_MAX    100000
#define HINTDB_LEARNED_CLUSTERS_MAX 250000

struct hintdb;

struct hintdb_usage {
    unsigned hints;
    unsigned clusters;
};

/* hintdb.c: the database as a whole */

struct hintdb *hintdb_create(void);
void hintdb_destroy(struct hintdb *db);

/* Safe on any bytes. Fails with -EBADMSG for damage, or -EPROTO if a newer release wrote them. */
int hintdb_load(const void *image, size_t size, struct hintdb **loaded);

/* The bytes of an ordinary SQLite file. */
GBytes *hintdb_image(struct hintdb *db);

/* Grows with every change. */
uint64_t hintdb_revision(struct hintdb *db);
bool hintdb_is_empty(struct hintdb *db);

void hintdb_begin(struct hintdb *db);
void hintdb_end(struct hintdb *db, bool keep);

/* Moves hints and pins at and beneath `from`. Those of a replaced file stay, unless they clash. */
void hintdb_rename(struct hintdb *db, const char *from, const char *to, bool exchange);

/* These two return whether they changed anything. */
bool hintdb_pin(struct hintdb *db, const char *path);
bool hintdb_unpin(struct hintdb *db, const char *path);

/* The pinned paths at and beneath `within`, in order, as an array that frees them. */
GPtrArray *hintdb_pins(struct hintdb *db, const char *within);

/* hints.c. A `uid` may be ANY_USER. */

/* Replaces the same owner's hint for that path and pattern, or for another way to read it. */
void hintdb_put(struct hintdb *db, int64_t program, const struct hint_record *record);

/* Those at and beneath `within`, by path and then by age, as from hint_records_new. */
GPtrArray *hintdb_hints(struct hintdb *db, int64_t program, uid_t uid, const char *within);

/* What one user's standing hints take. */
struct hintdb_usage hintdb_usage(struct hintdb *db, uid_t uid);

/* Removes standing and learned hints, and returns their paths, as an array that frees them. */
GPtrArray *hintdb_remove(struct hintdb *db, uid_t uid, const char *path, bool beneath_too);

/* programs.c */

/* Its id, or 0 if it is unknown. */
int64_t hintdb_find_program(struct hintdb *db, const struct program *program);

/* Replaces the program's hints, which become its user's. With none, removes the program. */
void hintdb_learn(struct hintdb *db, const struct learned *learned);

/*
 * As from learned_list_new, oldest first. With `within`, only those that have hints there, and with
 * those hints.
 */
GPtrArray *hintdb_programs(struct hintdb *db, uid_t uid, const char *within);

/* Removes all programs and their hints, leaving no trace in the image. Not in a transaction. */
void hintdb_forget(struct hintdb *db);

#endif
