/* The journal's room on the flash: what it takes, sets aside and gives back. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/extent.h"
#include "base/io.h"
#include "journal/log_state.h"

#define SPARE_NAME "spare"
#define SPARE_SIZE (256 * KIB)

int log_remove_files(struct journal *journal, uint32_t first, uint32_t end, GHashTable *keep)
{
    g_autoptr(GArray) numbers = NULL;
    int rc = io_list_numbered(segments_dir(journal->segments), &numbers);

    for (unsigned i = 0; rc == 0 && i < numbers->len; i++) {
        uint32_t number = g_array_index(numbers, uint32_t, i);

        if (number >= first && number < end &&
            !(keep && g_hash_table_contains(keep, GUINT_TO_POINTER(number))))
            rc = segments_remove(journal->segments, number);
    }
    return rc < 0 ? rc : io_result(fsync(segments_dir(journal->segments)));
}

void log_give_up_spare(struct journal *journal)
{
    int dir = segments_dir(journal->segments);

    journal->has_spare = false;
    /* Freed blocks may not be reusable until the removal is committed. */
    if (unlinkat(dir, SPARE_NAME, 0) == 0)
        fsync(dir);
}

int journal_erase(struct journal *journal)
{
    journal_start_file(journal);
    log_give_up_spare(journal);
    return log_remove_files(journal, 0, UINT32_MAX, NULL);
}

int journal_claim_spare(struct journal *journal)
{
    int dir = segments_dir(journal->segments);
    struct stat status;

    if (journal->has_spare || journal->failure)
        return journal->failure;
    int fd = io_result(openat(dir, SPARE_NAME, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
    if (fd < 0)
        return fd;
    int rc = io_result(fstat(fd, &status));
    if (rc == 0 && status.st_size != SPARE_SIZE) {
        g_autofree void *zeros = g_malloc0(SPARE_SIZE);

        rc = io_write_at(fd, zeros, SPARE_SIZE, 0);
    }
    close(fd);
    if (rc < 0)
        log_give_up_spare(journal);
    journal->has_spare = rc == 0;
    return rc;
}

uint64_t journal_size(struct journal *journal)
{
    return segments_size(journal->segments) + (journal->has_spare ? SPARE_SIZE : 0);
}

uint64_t journal_written(const struct journal *journal)
{
    return segments_written(journal->segments);
}

void journal_set_limit(struct journal *journal, uint64_t limit)
{
    journal->limit = limit;
}

uint64_t journal_file_size(struct journal *journal, uint32_t number)
{
    struct segment *segment = segments_get(journal->segments, number);
    uint64_t size = segment ? segment->size : 0;

    segment_release(segment);
    return size;
}

unsigned journal_percent_full(struct journal *journal, uint64_t extra)
{
    uint64_t needed =
        segments_size(journal->segments) + extra + journal->ops_bytes + 2 * SPARE_SIZE;

    return (unsigned)MIN(needed * 100 / journal->limit, 1000);
}
