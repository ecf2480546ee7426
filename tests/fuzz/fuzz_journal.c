/*
 * Feeds the journal reader, and all that `exces check` does with what it reads. The first byte
 * chooses: a raw file, or chunks that become records with correct checksums, which a fuzzer would
 * never find by itself.
 */
#include <fcntl.h>
#include <glib/gstdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/io.h"
#include "ecd/cache_dir.h"
#include "engine/offline.h"
#include "journal/record.h"

#define JOURNAL_ID 7

enum chunk_flag {
    CHUNK_CHECKPOINT = 1 << 0,
    CHUNK_PAYLOAD = 1 << 1,
    CHUNK_SYNCED = 1 << 2,
    CHUNK_DAMAGED = 1 << 3,
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static char *scratch;

static char *scratch_path(const char *name)
{
    return g_build_filename(scratch, CACHE_DIR_NAME, name, NULL);
}

static void remove_scratch(void)
{
    const char *names[] = {"journal/00000001", "journal", "lock", ""};

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        g_autofree char *path = scratch_path(names[i]);

        g_remove(path);
    }
    g_remove(scratch);
}

static void make_scratch(void)
{
    scratch = g_dir_make_tmp("exces-fuzz-XXXXXX", NULL);
    g_autofree char *journal = scratch_path("journal");
    g_assert_cmpint(g_mkdir_with_parents(journal, 0700), ==, 0);
    atexit(remove_scratch);
}

/* A small tree, so that the first byte of an operation can already refer to something. */
static void add_checkpoint(GByteArray *file)
{
    const struct op ops[] = {
        {.kind = OP_ANCHOR,
         .node = 1,
         .name = "",
         .attr = {.mode = S_IFDIR, .nlink = 3},
         .stamp.ino = 2},
        {.kind = OP_ANCHOR,
         .node = 2,
         .other = 1,
         .name = "d",
         .attr = {.mode = S_IFDIR, .nlink = 2},
         .stamp.ino = 3},
        {.kind = OP_ANCHOR,
         .node = 3,
         .other = 2,
         .name = "f",
         .attr = {.mode = S_IFREG, .nlink = 1},
         .stamp = {.ino = 4, .size = 99}},
        {.kind = OP_CREATE, .node = 4, .attr = {.mode = S_IFREG, .nlink = 1}},
        {.kind = OP_CREATE, .node = 5, .attr = {.mode = S_IFDIR, .nlink = 2}},
    };
    g_autoptr(GByteArray) bytes = g_byte_array_new();

    for (size_t i = 0; i < G_N_ELEMENTS(ops); i++)
        op_encode(bytes, &ops[i]);
    record_encode(
        file,
        &(struct record){.ops = {bytes->data, bytes->len}, .is_checkpoint = true, .sequence = 1},
        (struct record_place){JOURNAL_ID, 1, file->len});
}

static void frame_chunks(GByteArray *file, struct wire_reader in)
{
    g_byte_array_set_size(file, SEGMENT_HEADER_SIZE);
    segment_header_encode(file->data, JOURNAL_ID);
    add_checkpoint(file);
    for (uint64_t sequence = 2; in.left > 0 && !in.failed; sequence++) {
        uint64_t flags = wire_get_number(&in);
        struct record record = {
            .ops = wire_get_bytes(&in),
            .payload = {"payload", flags & CHUNK_PAYLOAD ? 7 : 0},
            .is_checkpoint = flags & CHUNK_CHECKPOINT,
            .sequence = sequence,
            .synced = flags & CHUNK_SYNCED ? sequence - 1 : 0,
        };

        record_encode(file, &record, (struct record_place){JOURNAL_ID, 1, file->len});
        g_byte_array_append(file, record.payload.data, (unsigned)record.payload.length);
        if (flags & CHUNK_DAMAGED)
            file->data[file->len - 1] ^= 1;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(GByteArray) file = g_byte_array_new();
    struct offline_findings findings;
    struct engine *engine;

    if (size == 0)
        return 0;
    if (!scratch)
        make_scratch();
    if (data[0] == 0)
        g_byte_array_append(file, data + 1, (unsigned)size - 1);
    else
        frame_chunks(file, (struct wire_reader){.next = data + 1, .left = size - 1});

    g_autofree char *path = scratch_path("journal/00000001");
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    g_assert_cmpint(io_write_at(fd, file->data, file->len, 0), ==, 0);
    close(fd);
    if (offline_open(&(struct offline_config){.cache_dir = scratch}, &engine, &findings, NULL) == 0)
        offline_close(engine, &findings);
    return 0;
}
