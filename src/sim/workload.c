#include "sim/workload.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "store/ram.h"

#define LONGEST_TRACE   (400 * 86400 * SECOND)
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

struct reader {
    struct workload *workload;
    GHashTable *disks;
    GHashTable *files; /* number -> struct declared */
    bool has_header;
    bool has_ended;
    struct error *error;
};

struct declared {
    uint64_t number;
    uint64_t size;
    bool is_deleted;
};

struct workload *workload_create(void)
{
    struct workload *workload = g_new0(struct workload, 1);

    workload->lines = g_array_new(FALSE, FALSE, sizeof(struct trace_line));
    g_array_set_clear_func(workload->lines, trace_line_clear);
    workload->ram_size = DEFAULT_RAM_SIZE;
    workload->base_watts = policy_default_config().base_watts;
    return workload;
}

void workload_destroy(struct workload *workload)
{
    g_array_unref(workload->lines);
    g_free(workload);
}

int64_t workload_duration(const struct workload *workload)
{
    return workload_line(workload, workload->lines->len - 1)->time;
}

uint64_t workload_footprint(const struct workload *workload)
{
    g_autoptr(GHashTable) ends =
        g_hash_table_new_full(extent_key_hash, extent_key_equal, g_free, NULL);
    uint64_t bytes = 0;

    for (unsigned i = 0; i < workload->lines->len; i++) {
        const struct trace_line *line = workload_line(workload, i);
        bool moves_data = line->verb == TRACE_READ || line->verb == TRACE_WRITE;
        uint64_t end = moves_data ? line->offset + line->length : 0;

        for (uint64_t at = line->offset / EXTENT_SIZE; at < extent_count(end); at++) {
            struct extent_key key = {line->subject, at};
            unsigned known = GPOINTER_TO_UINT(g_hash_table_lookup(ends, &key));
            unsigned reached = (unsigned)MIN(end - at * EXTENT_SIZE, EXTENT_SIZE);

            if (reached > known) {
                g_hash_table_insert(ends, g_memdup2(&key, sizeof key), GUINT_TO_POINTER(reached));
                bytes += reached - known;
            }
        }
    }
    return bytes;
}

static int check_disk(const struct reader *reader, uint64_t disk)
{
    if (g_hash_table_contains(reader->disks, GUINT_TO_POINTER((unsigned)disk)))
        return 0;
    return error_set(reader->error, -EINVAL, "no 'disk' line declares disk %" PRIu64, disk);
}

static struct declared *find_file(const struct reader *reader, uint64_t number)
{
    struct declared *file = g_hash_table_lookup(reader->files, &number);

    if (file && !file->is_deleted)
        return file;
    error_set(reader->error, 0,
              file ? "file %" PRIu64 " has been deleted" : "no 'file' line declares file %" PRIu64,
              number);
    return NULL;
}

static int declare_file(struct reader *reader, const struct trace_line *line)
{
    struct declared file = {line->subject, line->length, false};

    if (!g_hash_table_add(reader->files, g_memdup2(&file, sizeof file)))
        return error_set(reader->error, -EINVAL, "file %" PRIu64 " is declared twice", file.number);
    return check_disk(reader, line->disk);
}

static int follow_file(struct reader *reader, const struct trace_line *line)
{
    struct declared *file = find_file(reader, line->subject);

    if (!file)
        return -EINVAL;
    if ((line->verb == TRACE_READ || line->verb == TRACE_WRITE) && line->length == 0)
        return error_set(reader->error, -EINVAL, "the length is 0");
    if (line->verb == TRACE_READ && line->offset + line->length > file->size)
        return error_set(reader->error, -EINVAL,
                         "the read goes beyond the %" PRIu64 " bytes of file %" PRIu64, file->size,
                         file->number);
    if (line->verb == TRACE_WRITE)
        file->size = MAX(file->size, line->offset + line->length);
    if (line->verb == TRACE_SIZE)
        file->size = line->length;
    file->is_deleted = line->verb == TRACE_DELETE;
    for (unsigned i = 0; line->verb == TRACE_NEXT && i < line->successors->len; i++)
        if (!find_file(reader, g_array_index(line->successors, uint64_t, i)))
            return -EINVAL;
    return 0;
}

static int check(struct reader *reader, const struct trace_line *line)
{
    if (reader->has_ended)
        return error_set(reader->error, -EINVAL, "it follows the 'end' line");
    if (reader->workload->lines->len > 0 && line->time < workload_duration(reader->workload))
        return error_set(reader->error, -EINVAL,
                         "its time is earlier than that of the line before");
    if (line->time > LONGEST_TRACE)
        return error_set(reader->error, -EINVAL, "its time is beyond 400 days; count from 0");
    reader->has_ended = line->verb == TRACE_END;
    if (line->verb == TRACE_DISK &&
        !g_hash_table_add(reader->disks, GUINT_TO_POINTER((unsigned)line->subject)))
        return error_set(reader->error, -EINVAL, "disk %" PRIu64 " is declared twice",
                         line->subject);
    if (line->verb < TRACE_FILE)
        return check_disk(reader, line->subject);
    if (line->verb == TRACE_FILE)
        return declare_file(reader, line);
    return reader->has_ended ? 0 : follow_file(reader, line);
}

static int take_header(struct reader *reader, char *text)
{
    guint64 version;

    if (g_str_has_prefix(text, BYTE_ORDER_MARK))
        text += strlen(BYTE_ORDER_MARK);
    g_strstrip(text);
    if (g_ascii_strncasecmp(text, TRACE_MAGIC, strlen(TRACE_MAGIC)) != 0 ||
        !g_ascii_string_to_unsigned(g_strchug(text + strlen(TRACE_MAGIC)), 10, 1, UINT32_MAX,
                                    &version, NULL))
        return error_set(reader->error, -EINVAL, "a trace must begin with '%s %d'", TRACE_MAGIC,
                         TRACE_VERSION);
    if (version > TRACE_VERSION)
        return error_set(reader->error, -EPROTO,
                         "it has format version %u, and this release reads up to %d",
                         (unsigned)version, TRACE_VERSION);
    reader->has_header = true;
    return 0;
}

static int take_line(struct reader *reader, char *text, size_t length)
{
    struct trace_line line;

    if (strlen(text) != length)
        return error_set(reader->error, -EINVAL, "it holds a zero byte; a trace is UTF-8 text");
    if (!reader->has_header)
        return take_header(reader, text);
    int rc = trace_line_parse(text, &line, reader->error);
    if (rc <= 0)
        return rc;
    rc = check(reader, &line);
    g_array_append_val(reader->workload->lines, line);
    return rc;
}

struct workload *workload_read(FILE *file, const char *name, struct error *error)
{
    g_autoptr(GHashTable) disks = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) files = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    struct error cause;
    struct reader reader = {workload_create(), disks, files, .error = &cause};
    char *text = NULL;
    size_t room = 0;
    size_t number = 0;
    ssize_t length;
    int rc = 0;

    while (rc == 0 && (length = getline(&text, &room, file)) >= 0) {
        number++;
        rc = take_line(&reader, text, (size_t)length);
    }
    if (rc < 0)
        error_set(error, rc, "%s, line %zu: %s", name, number, cause.text);
    else if (ferror(file))
        rc = error_set(error, -EIO, "cannot read %s: %s", name, strerror(errno));
    else if (g_hash_table_size(disks) == 0)
        rc = error_set(error, -EINVAL, "%s, line %zu: it ends before any 'disk' line", name,
                       number + 1);
    free(text);
    if (rc < 0)
        g_clear_pointer(&reader.workload, workload_destroy);
    return reader.workload;
}

void workload_write(const struct workload *workload, FILE *file)
{
    g_autoptr(GString) text = g_string_new(NULL);

    fprintf(file, "%s %d\n", TRACE_MAGIC, TRACE_VERSION);
    for (unsigned i = 0; i < workload->lines->len; i++) {
        trace_line_format(g_string_truncate(text, 0), workload_line(workload, i));
        fputs(text->str, file);
    }
}
