/*
 * What the checks of exces doctor share. They read the daemon's status, /proc, /sys and a few
 * settings, and never anything on the mount's disks. A disk is known by its name in the status.
 */
#ifndef EXCES_CLI_DOCTOR_EXAM_H
#define EXCES_CLI_DOCTOR_EXAM_H

#include "base/mounts.h"
#include "cli/reply.h"

#define EXCES_TYPE "fuse.exces"

/* The strings may hold raw file names. */
struct finding {
    const char *check;
    char *text;
    char *fix;     /* NULL if this only says what could not be checked */
    char *command; /* or NULL */
};

struct exam_process {
    pid_t pid;
    char *name;
};

struct exam {
    json_object *status;
    GArray *mounts;
    GArray *processes;
    GHashTable *devices; /* those looked up so far -> the disk beneath, or NULL */
    GArray *findings;
};

/* Borrows `status`. */
void exam_begin(struct exam *exam, json_object *status);
void exam_end(struct exam *exam);

/* Adds a finding, which is valid until the next. exam_fix makes it a problem. */
struct finding *exam_note(struct exam *exam, const char *check, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void exam_fix(struct finding *finding, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Gives it the command `words`, with `path` quoted after them. */
void exam_command(struct finding *finding, const char *words, const char *path);

/* Which of the mount's disks shares a physical disk with this; NULL for none. */
const char *exam_disk_of_device(struct exam *exam, dev_t device);
const char *exam_disk_of_mount(struct exam *exam, const struct mount_entry *mount);

/* The same for a block device's node or a link to it, in /dev. */
const char *exam_disk_of_node(struct exam *exam, const char *node);

/* The mount that an absolute path leads to. Links are followed unless that could wake a disk. */
const struct mount_entry *exam_follow(struct exam *exam, const char *path);

/* Whether looking at the path could wake a disk. */
bool exam_is_off_limits(struct exam *exam, const char *path);

/* A text file's lines, or NULL. Notes a file that is off limits or unreadable, as `check`. */
char **exam_read_lines(struct exam *exam, const char *check, const char *path, bool *is_missing);

bool exam_has_process(const struct exam *exam, const char *name);

/* The checks, by file. */
void examine_open_files(struct exam *exam);
void examine_filesystems(struct exam *exam);
void examine_smartd(struct exam *exam);
void examine_updatedb(struct exam *exam);
void examine_devices(struct exam *exam);

#endif
