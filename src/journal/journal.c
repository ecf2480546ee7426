#include "journal/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/extent.h"
#include "base/io.h"
#include "journal/log_state.h"

#define SEGMENT_SIZE_MAX   (32 * MIB)
#define UNSYNCED_BYTES_MAX (8 * MIB) /* of copies that no mirror pays for */
#define SPARE_NAME         "spare"
#define SPARE_SIZE         (256 * KIB)

struct journal *journal_new(void)
{
    struct journal *journal = g_new0(struct journal, 1);

    journal->segments = segments_new();
    journal->copies = copies_new();
    journal->failure = -ENODEV;
    journal->limit = 1;
    pthread_mutex_init(&journal->sync_lock, NULL);
    pthread_mutex_init(&journal->append_lock, NULL);
    return journal;
}

void journal_free(struct journal *journal)
{
    journal_detach(journal);
    segments_free(journal->segments);
    copies_free(journal->copies);
    pthread_mutex_destroy(&journal->sync_lock);
    pthread_mutex_destroy(&journal->append_lock);
    g_free(journal);
}

int journal_attach(struct journal *journal, int parent, const char *name, uint64_t id,
                   uint64_t limit)
{
    pthread_mutex_lock(&journal->sync_lock);
    pthread_mutex_lock(&journal->append_lock);
    journal->id = id;
    journal->limit = limit;
    journal->end = (struct record_place){0};
    journal->checkpoint_segment = 0;
    journal->first_unsynced_segment = 0;
    journal->sequence = journal->subject = journal->synced = journal->noted = 0;
    journal->ops_bytes = 0;
    journal->failure = segments_attach(journal->segments, parent, name);
    int rc = journal->failure;
    pthread_mutex_unlock(&journal->append_lock);
    pthread_mutex_unlock(&journal->sync_lock);
    return rc;
}

void journal_detach(struct journal *journal)
{
    pthread_mutex_lock(&journal->sync_lock);
    pthread_mutex_lock(&journal->append_lock);
    journal_fail(journal, -ENODEV);
    journal->has_spare = false;
    g_clear_pointer(&journal->head, segment_release);
    segments_detach(journal->segments);
    copies_strand_all(journal->copies);
    pthread_mutex_unlock(&journal->append_lock);
    pthread_mutex_unlock(&journal->sync_lock);
}

uint64_t journal_id(const struct journal *journal)
{
    return journal->id;
}

bool journal_exists(struct journal *journal)
{
    struct segment *last = segments_last(journal->segments);

    segment_release(last);
    return last != NULL;
}

bool journal_has_checkpoint(const struct journal *journal)
{
    return journal->checkpoint_segment != 0;
}

static int fail(struct journal *journal, int rc)
{
    if (rc < 0 && journal->failure == 0)
        journal->failure = rc;
    return rc;
}

void journal_fail(struct journal *journal, int error)
{
    fail(journal, error);
}

int journal_failure(const struct journal *journal)
{
    return journal->failure;
}

/* Removes, oldest first, the files numbered in [first, end) that are not in `keep`. */
static int remove_files(struct journal *journal, uint32_t first, uint32_t end, GHashTable *keep)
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

static void give_up_spare(struct journal *journal)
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
    give_up_spare(journal);
    return remove_files(journal, 0, UINT32_MAX, NULL);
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
        give_up_spare(journal);
    journal->has_spare = rc == 0;
    return rc;
}

static int start_head(struct journal *journal)
{
    uint8_t header[SEGMENT_HEADER_SIZE];
    struct segment *head;
    int rc = segments_create(journal->segments, &head);

    if (rc < 0)
        return rc;
    segment_header_encode(header, journal->id);
    segments_resize(journal->segments, head, sizeof header);
    rc = io_write_at(head->fd, header, sizeof header, 0);
    if (rc < 0) {
        segments_remove(journal->segments, head->number);
        segment_release(head);
        return rc;
    }
    segment_release(journal->head);
    journal->head = head;
    journal->directory_unsynced = true;
    return 0;
}

static int write_records(struct journal *journal, struct record *records, unsigned count)
{
    g_autoptr(GByteArray) heads = g_byte_array_sized_new(count * 128);
    struct iovec parts[2 * JOURNAL_BATCH_MAX];
    struct segment *head = journal->head;
    uint64_t start = head->size;
    struct record_place place = {journal->id, head->number, (uint32_t)start};

    for (unsigned i = 0; i < count; i++) {
        records[i].sequence = journal->sequence + 1 + i;
        records[i].synced = journal->synced;
        records[i].previous_subject = i > 0 ? records[i - 1].subject : journal->subject;
        record_encode(heads, &records[i], place);
        place.offset = records[i].piece.offset + records[i].piece.length;
    }
    uint8_t *next = heads->data;
    for (size_t i = 0; i < count; i++) {
        parts[2 * i] = (struct iovec){next, RECORD_HEADER_SIZE + records[i].ops.length};
        parts[2 * i + 1] =
            (struct iovec){(void *)records[i].payload.data, records[i].payload.length};
        next += parts[2 * i].iov_len;
    }

    segments_resize(journal->segments, head, place.offset);
    int rc = io_write_parts_at(head->fd, parts, (int)(2 * count), start);
    if (rc < 0) {
        segments_resize(journal->segments, head, start);
        return ftruncate(head->fd, (off_t)start) < 0 ? -EIO : rc;
    }
    for (unsigned i = 0; i < count; i++)
        if (records[i].payload.length > 0)
            copies_keep(journal->copies, &records[i].piece, records[i].sequence,
                        records[i].payload.data, records[i].mirror);
    journal->sequence += count;
    journal->subject = records[count - 1].subject;
    journal->ops_bytes += heads->len;
    return 0;
}

static int append_locked(struct journal *journal, struct record *records, unsigned count)
{
    int rc = journal->failure;

    if (rc == 0 &&
        (!journal->head || journal->head->size >= MIN(journal->limit / 8, SEGMENT_SIZE_MAX)))
        rc = start_head(journal);
    if (rc == 0)
        rc = write_records(journal, records, count);
    if (rc != -ENOSPC && rc != -EDQUOT)
        return fail(journal, rc);
    give_up_spare(journal);
    return -ENOSPC;
}

int journal_append(struct journal *journal, struct record *records, unsigned count)
{
    pthread_mutex_lock(&journal->append_lock);
    int rc = append_locked(journal, records, count);
    pthread_mutex_unlock(&journal->append_lock);
    /* Should this fail, the records stand all the same: their data is in RAM. */
    if (rc == 0 && copies_own_bytes(journal->copies) > UNSYNCED_BYTES_MAX)
        journal_sync(journal);
    return rc;
}

static int append_vital_locked(struct journal *journal, struct record *record)
{
    int rc = append_locked(journal, record, 1);

    return fail(journal, rc == -ENOSPC ? append_locked(journal, record, 1) : rc);
}

int journal_append_vital(struct journal *journal, struct record *record)
{
    pthread_mutex_lock(&journal->append_lock);
    int rc = append_vital_locked(journal, record);
    pthread_mutex_unlock(&journal->append_lock);
    return rc;
}

void journal_start_file(struct journal *journal)
{
    pthread_mutex_lock(&journal->append_lock);
    g_clear_pointer(&journal->head, segment_release);
    pthread_mutex_unlock(&journal->append_lock);
}

int journal_checkpoint(struct journal *journal, struct slice ops)
{
    struct record record = {.ops = ops, .is_checkpoint = true};

    pthread_mutex_lock(&journal->append_lock);
    g_clear_pointer(&journal->head, segment_release);
    int rc = append_vital_locked(journal, &record);
    if (rc == 0) {
        journal->checkpoint_segment = record.piece.segment;
        journal->ops_bytes = ops.length;
    }
    pthread_mutex_unlock(&journal->append_lock);
    return rc;
}

int journal_resume(struct journal *journal)
{
    struct segment *last = segments_get(journal->segments, journal->end.segment);
    int rc = 0;

    if (last) {
        segments_resize(journal->segments, last, journal->end.offset);
        rc = io_result(ftruncate(last->fd, journal->end.offset));
        segment_release(last);
    }
    if (rc == 0)
        rc = remove_files(journal, journal->end.segment + 1, UINT32_MAX, NULL);
    if (rc == 0 && !last)
        rc = journal_checkpoint(journal, (struct slice){0});
    /* What a killed daemon left in the page cache must be durable before anything acts on it. */
    return rc < 0 ? fail(journal, rc) : journal_sync(journal);
}

static int sync_files(struct journal *journal)
{
    pthread_mutex_lock(&journal->append_lock);
    g_autoptr(GPtrArray) all = segments_all(journal->segments);
    uint64_t sequence = journal->sequence;
    uint32_t first = journal->first_unsynced_segment;
    bool directory = journal->directory_unsynced;
    journal->directory_unsynced = false;
    if (journal->head)
        journal->first_unsynced_segment = journal->head->number;
    pthread_mutex_unlock(&journal->append_lock);

    int rc = 0;
    for (unsigned i = 0; rc == 0 && i < all->len; i++) {
        const struct segment *segment = all->pdata[i];

        if (segment->number >= first)
            rc = io_result(fdatasync(segment->fd));
    }
    if (rc == 0 && directory)
        rc = io_result(fsync(segments_dir(journal->segments)));
    if (rc == 0) {
        pthread_mutex_lock(&journal->append_lock);
        journal->synced = sequence;
        pthread_mutex_unlock(&journal->append_lock);
        copies_note_synced(journal->copies, sequence);
    }
    return fail(journal, rc);
}

int journal_sync(struct journal *journal)
{
    pthread_mutex_lock(&journal->append_lock);
    uint64_t needed = journal->sequence;
    pthread_mutex_unlock(&journal->append_lock);

    pthread_mutex_lock(&journal->sync_lock);
    int rc = journal->failure;
    /* `synced` changes only under both locks. */
    if (rc == 0 && journal->synced < needed)
        rc = sync_files(journal);
    pthread_mutex_unlock(&journal->sync_lock);
    return rc;
}

int journal_sync_and_note(struct journal *journal)
{
    struct record note = {0};

    pthread_mutex_lock(&journal->append_lock);
    bool nothing_new = journal->noted == journal->sequence;
    pthread_mutex_unlock(&journal->append_lock);
    int rc = nothing_new ? 0 : journal_sync(journal);
    if (nothing_new || rc < 0)
        return rc;

    pthread_mutex_lock(&journal->append_lock);
    /* Where a record has slipped in since the sync, the next round notes it. */
    if (journal->synced == journal->sequence && append_locked(journal, &note, 1) == 0)
        journal->noted = journal->sequence;
    pthread_mutex_unlock(&journal->append_lock);
    return journal->failure;
}

int journal_trim(struct journal *journal, GHashTable *keep)
{
    pthread_mutex_lock(&journal->append_lock);
    uint32_t end = journal->checkpoint_segment;
    pthread_mutex_unlock(&journal->append_lock);
    int rc = journal_sync_and_note(journal);

    return rc < 0 ? rc : fail(journal, remove_files(journal, 0, end, keep));
}

int journal_read(struct journal *journal, const struct piece *piece, void *buffer)
{
    struct mirror *copy = copies_find(journal->copies, piece);

    if (copy) {
        memcpy(buffer, mirror_data(copy), piece->length);
        mirror_release(copy);
        return 0;
    }
    struct segment *segment = segments_get(journal->segments, piece->segment);
    if (!segment)
        return -ESTALE;
    ssize_t got = io_read_at(segment->fd, buffer, piece->length, piece->offset);
    segment_release(segment);
    if (got < 0)
        return (int)got;
    return piece_matches(piece, (struct slice){buffer, (size_t)got}) ? 0 : -EBADMSG;
}

struct copies *journal_copies(struct journal *journal)
{
    return journal->copies;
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
