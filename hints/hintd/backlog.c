#include "hintd/backlog.h"

struct entry {
    uint64_t id;
    char *program;
    struct run *run;
    GList link;
};

struct backlog {
    int64_t min_run;
    GHashTable *live_by_id;
    GQueue live;    /* quiet for longest first */
    GQueue waiting; /* oldest first */
    size_t bytes;
};

struct backlog *backlog_create(int64_t min_run)
{
    struct backlog *backlog = g_new0(struct backlog, 1);

    backlog->min_run = min_run;
    backlog->live_by_id = g_hash_table_new(g_int64_hash, g_int64_equal);
    return backlog;
}

static void remove_entry(struct backlog *backlog, GQueue *queue, struct entry *entry)
{
    if (queue == &backlog->live)
        g_hash_table_remove(backlog->live_by_id, &entry->id);
    g_queue_unlink(queue, &entry->link);
    backlog->bytes -= entry->run->bytes + strlen(entry->program);
}

static void drop(struct backlog *backlog, GQueue *queue, struct entry *entry)
{
    remove_entry(backlog, queue, entry);
    run_destroy(entry->run);
    g_free(entry->program);
    g_free(entry);
}

static void keep_at_most(struct backlog *backlog, GQueue *queue, unsigned count)
{
    while (queue->length > count)
        drop(backlog, queue, g_queue_peek_head(queue));
}

void backlog_clear(struct backlog *backlog)
{
    keep_at_most(backlog, &backlog->live, 0);
    keep_at_most(backlog, &backlog->waiting, 0);
}

void backlog_destroy(struct backlog *backlog)
{
    backlog_clear(backlog);
    g_hash_table_unref(backlog->live_by_id);
    g_free(backlog);
}

static void keep_bounds(struct backlog *backlog)
{
    keep_at_most(backlog, &backlog->live, BACKLOG_LIVE_MAX);
    keep_at_most(backlog, &backlog->waiting, BACKLOG_WAITING_MAX);
    while (backlog->bytes > BACKLOG_BYTES_MAX) {
        const struct entry *live = g_queue_peek_head(&backlog->live);
        const struct entry *waiting = g_queue_peek_head(&backlog->waiting);
        bool live_is_older =
            !waiting || (live && live->run->active.last < waiting->run->active.last &&
                         live->run->files.length > 0);
        GQueue *queue = live_is_older ? &backlog->live : &backlog->waiting;

        keep_at_most(backlog, queue, queue->length - 1);
    }
}

bool backlog_begin(struct backlog *backlog, uint64_t id, const char *program, int64_t start)
{
    if (g_hash_table_contains(backlog->live_by_id, &id))
        return false;

    struct entry *entry = g_new(struct entry, 1);
    *entry = (struct entry){id, g_strdup(program), run_create(start, backlog->min_run),
                            .link.data = entry};
    g_hash_table_insert(backlog->live_by_id, &entry->id, entry);
    g_queue_push_tail_link(&backlog->live, &entry->link);
    backlog->bytes += entry->run->bytes + strlen(program);
    keep_bounds(backlog);
    return true;
}

void backlog_note(struct backlog *backlog, uint64_t id, const struct access *access)
{
    struct entry *entry = g_hash_table_lookup(backlog->live_by_id, &id);

    if (!entry)
        return;
    g_queue_unlink(&backlog->live, &entry->link);
    g_queue_push_tail_link(&backlog->live, &entry->link);
    backlog->bytes -= entry->run->bytes;
    run_note(entry->run, access);
    backlog->bytes += entry->run->bytes;
    keep_bounds(backlog);
}

bool backlog_end(struct backlog *backlog, uint64_t id, int64_t end)
{
    struct entry *entry = g_hash_table_lookup(backlog->live_by_id, &id);

    if (!entry)
        return false;
    if (!run_is_worth_learning(entry->run, end)) {
        drop(backlog, &backlog->live, entry);
        return false;
    }
    g_hash_table_remove(backlog->live_by_id, &id);
    g_queue_unlink(&backlog->live, &entry->link);
    g_queue_push_tail_link(&backlog->waiting, &entry->link);
    keep_bounds(backlog);
    return true;
}

unsigned backlog_waiting(const struct backlog *backlog)
{
    return backlog->waiting.length;
}

struct run *backlog_take(struct backlog *backlog, char **program)
{
    g_autofree struct entry *entry = g_queue_peek_head(&backlog->waiting);

    if (!entry)
        return NULL;
    remove_entry(backlog, &backlog->waiting, entry);
    *program = entry->program;
    return entry->run;
}
