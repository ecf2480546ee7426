#include "engine/core/held.h"

#include <fnmatch.h>
#include <signal.h>
#include <unistd.h>

#include "engine/core/change.h"
#include "engine/core/memory.h"
#include "engine/core/pending.h"
#include "engine/core/route.h"

#define ANCESTORS_MAX 16
#define PROGRAM_MARK  '@'

struct held_file {
    uint64_t id;
    struct write_class class;
};

/* `list` is patterns joined by colons; those for programs begin with PROGRAM_MARK. */
static bool matches(const char *list, const char *name, bool is_program)
{
    g_auto(GStrv) patterns = list && name ? g_strsplit(list, ":", -1) : NULL;

    for (char **pattern = patterns; pattern && *pattern; pattern++)
        if ((**pattern == PROGRAM_MARK) == is_program &&
            fnmatch(*pattern + is_program, name, 0) == 0)
            return true;
    return false;
}

/* Returns a process's name, to be freed with g_free, and its parent. */
static char *read_process(pid_t pid, pid_t *parent)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/status", pid);
    g_autofree char *status = NULL;
    const char name_label[] = "Name:\t";
    const char parent_label[] = "\nPPid:\t";

    *parent = 0;
    if (!g_file_get_contents(path, &status, NULL, NULL) || !g_str_has_prefix(status, name_label))
        return NULL;
    const char *name = status + strlen(name_label);
    const char *line = strstr(status, parent_label);
    if (line)
        *parent = (pid_t)g_ascii_strtoll(line + strlen(parent_label), NULL, 10);
    return g_strndup(name, strcspn(name, "\n"));
}

static struct write_class classify(const struct engine_config *config, pid_t writer)
{
    pid_t pid = writer;

    /* A compiler's driver is named, and its helpers do the writing. */
    for (int i = 0; i < ANCESTORS_MAX && pid > 1; i++) {
        pid_t parent;
        g_autofree char *name = read_process(pid, &parent);
        bool until_exit = matches(config->write_on_exit, name, true);

        if (until_exit || matches(config->write_on_close, name, true))
            return (struct write_class){until_exit, true, pid};
        pid = parent;
    }
    return (struct write_class){.pid = getpgid(writer)};
}

struct write_class held_classify(const struct engine *engine, pid_t writer)
{
    static _Thread_local struct {
        pid_t writer;
        int64_t at;
        struct write_class class;
    } last;

    if (writer <= 0 || (!engine->config.write_on_close && !engine->config.write_on_exit))
        return (struct write_class){0};
    if (last.writer != writer || clock_now() - last.at > SECOND) {
        last.writer = writer;
        last.at = clock_now();
        last.class = classify(&engine->config, writer);
    }
    return last.class;
}

static bool is_in_class(const struct engine *engine, const struct node *node,
                        struct write_class *class)
{
    const char *name =
        node->delta && node->delta->latest_name ? node->delta->latest_name : node->home_name;

    if (class->pid <= 0 || class->by_program)
        return class->pid > 0;
    class->until_exit = matches(engine->config.write_on_exit, name, false);
    return class->until_exit || matches(engine->config.write_on_close, name, false);
}

int held_write(struct request *request, struct node *node, struct write_class class,
               struct slice data, uint64_t offset)
{
    struct engine *engine = request->engine;
    struct op op = {.kind = OP_WRITE, .node = node->id, .time = clock_wall()};
    struct change change;

    /* The other half of the RAM is for what is in the journal, and for reads. */
    if (!is_in_class(engine, node, &class) ||
        engine->mirrors.used + data.length > engine->mirrors.limit / 2)
        return 0;
    if (!node->delta) {
        change_begin(&change, request);
        change_attr(&change, node, node->attr, 0);
        int rc = change_commit(&change);
        return rc < 0 ? rc : RETRY;
    }
    for (size_t done = 0; done < data.length; done += op.piece.length) {
        op.offset = offset + done;
        op.piece.length = (uint32_t)MIN(data.length - done, PIECE_SIZE_MAX);
        op.mirror = mirror_create(&engine->mirrors,
                                  (struct slice){(const char *)data.data + done, op.piece.length});
        if (!op.mirror)
            return 0;
        pending_apply(request->spindle, &op);
        mirror_release(op.mirror);
        if (done == 0)
            g_hash_table_add(engine->held_files, g_memdup2(&(struct held_file){node->id, class},
                                                           sizeof(struct held_file)));
    }
    memory_share(engine);
    engine_sync_soon(engine);
    return 1;
}

static const struct range *next_held(const struct node *node, uint64_t offset)
{
    const struct range *range = node->delta ? ranges_next(&node->delta->data, offset) : NULL;

    while (range && !range_is_held(range))
        range = ranges_next(&node->delta->data, range->end);
    return range;
}

/* Journals the held ranges that adjoin from `*offset` on, and moves that past them. */
static int commit_run(struct request *request, struct node *node, uint64_t *offset)
{
    struct change change;
    int rc = route_choose(request, (struct intent){.nodes = {node}, .data_bytes = FS_WRITE_MAX});
    const struct range *range = rc == 0 ? next_held(node, *offset) : NULL;

    if (!range || request->direct)
        return rc < 0 ? rc : range ? -EIO : 0;
    g_autoptr(GByteArray) data = g_byte_array_new();
    uint64_t start = range->start;
    for (; range && range->start == start + data->len && range->end - start <= FS_WRITE_MAX;
         range = next_held(node, range->end))
        g_byte_array_append(data, (const uint8_t *)mirror_data(range->mirror) + range->skip,
                            (unsigned)(range->end - range->start));
    change_begin(&change, request);
    change.now = node->attr.mtime;
    rc = change_commit_write(&change, node, (struct slice){data->data, data->len}, start);
    *offset = start + data->len;
    return rc;
}

bool held_has_file(const struct engine *engine, const struct node *node)
{
    return g_hash_table_contains(engine->held_files, &node->id);
}

int held_commit(struct request *request, struct node *node)
{
    GHashTable *files = request->engine->held_files;
    int rc = 0;

    if (!held_has_file(request->engine, node))
        return 0;
    /* Writes may land behind the offset while the lock is let go. */
    while (rc == 0 && next_held(node, 0))
        for (uint64_t offset = 0; rc == 0 && next_held(node, offset);)
            rc = commit_run(request, node, &offset);
    if (rc == 0)
        g_hash_table_remove(files, &node->id);
    return rc;
}

bool held_ends_on_close(const struct engine *engine, const struct node *node)
{
    const struct held_file *file = g_hash_table_lookup(engine->held_files, &node->id);

    return file && !file->class.until_exit && node->attr.nlink > 0;
}

static void commit_file(struct engine *engine, uint64_t id)
{
    const struct caller caller = {.uid = engine->uid};
    struct request request = request_for(engine_spindle_at(engine, id), "a write");
    int rc;

    request.caller = &caller;
    do {
        struct node *node = nodes_peek(engine->catalog, id) ? request_node(&request, id) : NULL;

        rc = node && node->attr.nlink > 0 && !engine->stopping ? held_commit(&request, node) : 0;
    } while (request_again(&request, rc));
    request_give_turn(&request);
}

bool held_commit_exited(struct engine *engine)
{
    g_autoptr(GArray) due = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    GHashTableIter iterator;
    void *key;

    g_hash_table_iter_init(&iterator, engine->held_files);
    while (g_hash_table_iter_next(&iterator, &key, NULL)) {
        const struct held_file *file = key;
        const struct node *node = nodes_peek(engine->catalog, file->id);

        if (!node || !node->delta)
            g_hash_table_iter_remove(&iterator);
        else if (kill(file->class.pid, 0) < 0 && errno == ESRCH)
            g_array_append_val(due, file->id);
    }
    for (unsigned i = 0; i < due->len; i++)
        commit_file(engine, g_array_index(due, uint64_t, i));
    return g_hash_table_size(engine->held_files) > 0;
}
