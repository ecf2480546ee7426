#include "history/image.h"

#include <errno.h>
#include <string.h>

#include "base/checksum.h"
#include "base/wire.h"

#define MAGIC       "EXCESWHY"
#define VERSION_NOW 1

enum offset {
    AT_VERSION = 8,
    AT_CHECKSUM = 12,
    AT_BODY = 20,
};

static void put_spell(GByteArray *out, const struct spell *spell)
{
    wire_put_number(out, spell->id);
    wire_put_number(out, (uint64_t)spell->date);
    wire_put_number(out, (uint64_t)spell->awake);
    wire_put_number(out, (uint64_t)spell->asleep);
    wire_put_number(out, (uint64_t)spell->pid);
    wire_put_number(out, spell->uid);
    wire_put_string(out, spell->place);
    wire_put_string(out, spell->device);
    wire_put_string(out, cause_name(spell->cause));
    wire_put_string(out, spell->operation);
    wire_put_string(out, spell->process ? spell->process : "");
    wire_put_string(out, spell->path ? spell->path : "");
}

GBytes *history_encode(const struct history *history)
{
    GByteArray *out = g_byte_array_set_size(g_byte_array_new(), AT_BODY);

    wire_put_number(out, history->disks->len);
    for (unsigned i = 0; i < history->disks->len; i++) {
        const struct history_disk *disk = history->disks->pdata[i];

        wire_put_string(out, disk->place);
        for (unsigned class = 0; class < HISTORY_IDLE_CLASSES; class ++)
            wire_put_number(out, disk->idle_periods[class]);
    }
    for (unsigned i = 0; i < history->spells->len; i++)
        put_spell(out, history->spells->pdata[i]);
    memcpy(out->data, MAGIC, AT_VERSION);
    wire_store_u32(out->data + AT_VERSION, VERSION_NOW);
    wire_store_u64(out->data + AT_CHECKSUM, checksum(out->data + AT_BODY, out->len - AT_BODY, 0));
    return g_byte_array_free_to_bytes(out);
}

static char *get_optional(struct wire_reader *in)
{
    const char *text = wire_get_string(in);

    return *text ? (char *)text : NULL;
}

static void get_spell(struct wire_reader *in, struct history *history)
{
    struct spell spell;

    spell.id = wire_get_number(in);
    spell.date = (int64_t)wire_get_number(in);
    spell.awake = (int64_t)wire_get_number(in);
    spell.asleep = (int64_t)wire_get_number(in);
    spell.pid = (pid_t)wire_get_u32(in);
    spell.uid = wire_get_u32(in);
    spell.place = (char *)wire_get_string(in);
    spell.device = (char *)wire_get_string(in);
    spell.cause = cause_named(wire_get_string(in));
    spell.operation = (char *)wire_get_string(in);
    spell.process = get_optional(in);
    spell.path = get_optional(in);
    in->failed |= spell.id <= history_last_id(history) || spell.awake < 0 || spell.asleep < 0 ||
                  history->spells->len == HISTORY_SPELLS_MAX;
    if (!in->failed)
        history_append(history, &spell);
}

static void get_disk(struct wire_reader *in, struct history *history)
{
    struct history_disk *disk = history_disk(history, wire_get_string(in));

    for (unsigned class = 0; class < HISTORY_IDLE_CLASSES; class ++)
        disk->idle_periods[class] = wire_get_number(in);
}

int history_decode(GBytes *image, struct history **decoded)
{
    size_t size;
    const uint8_t *bytes = g_bytes_get_data(image, &size);

    if (size < AT_CHECKSUM || memcmp(bytes, MAGIC, AT_VERSION) != 0)
        return -EBADMSG;
    if (wire_load_u32(bytes + AT_VERSION) > VERSION_NOW)
        return -EPROTO;
    if (size < AT_BODY || wire_load_u32(bytes + AT_VERSION) != VERSION_NOW ||
        wire_load_u64(bytes + AT_CHECKSUM) != checksum(bytes + AT_BODY, size - AT_BODY, 0))
        return -EBADMSG;

    struct wire_reader in = {.next = bytes + AT_BODY, .left = size - AT_BODY};
    struct history *history = history_create();
    for (uint64_t disks = wire_get_number(&in); disks > 0 && !in.failed; disks--)
        get_disk(&in, history);
    while (in.left > 0 && !in.failed)
        get_spell(&in, history);
    if (in.failed) {
        history_destroy(history);
        return -EBADMSG;
    }
    *decoded = history;
    return 0;
}
