/* A mount's history of wakes, for exces why and exces report. Free the strings with g_free. */
#ifndef EXCES_CLI_PAST_H
#define EXCES_CLI_PAST_H

#include "cli/reply.h"
#include "history/history.h"

struct past {
    json_object *result; /* of the command `history` */
    struct history *history;
    GPtrArray *wakes; /* those of its spells that began with a spin-up */
    char *mountpoint;
    bool has_flash;
    bool is_complete; /* nothing was withheld */
};

/* The spells after the id `after`. NULL, having printed why, on failure. */
struct past *past_fetch(connection *mount, uint64_t after, unsigned wait_ms);
void past_free(struct past *past);

/* Absolute; `path` is relative to the top of the mount. Raw bytes. */
char *past_full_path(const struct past *past, const char *path);

/* Fit for a terminal: "sha1sum[812]" or "-", and "a read: /mnt/film". */
char *past_describe_process(const struct spell *wake);
char *past_describe_request(const struct past *past, const struct spell *wake);

/* In local time; `format` is that of g_date_time_format. */
char *past_format_date(int64_t date, const char *format);

#define PAST_DATE "%Y-%m-%d %H:%M:%S"

#endif
