#include "journal/record.h"

#include "base/checksum.h"

static const char segment_magic[8] = {'E', 'X', 'C', 'E', 'S', 'J', 'N', 'L'};
static const char record_magic[4] = {'E', 'X', 'J', 'R'};

enum segment_header_offset {
    AT_VERSION = 8,
    AT_JOURNAL_ID = 16,
    AT_HEADER_CHECKSUM = 24,
};

enum record_header_offset {
    AT_CHECKSUM = 4,
    AT_FLAGS = 12, /* the checksum covers from here to the end of the operations */
    AT_OPS_LENGTH = 16,
    AT_PAYLOAD_LENGTH = 20,
    AT_SEQUENCE = 24,
    AT_SYNCED = 32,
    AT_PREVIOUS_SUBJECT = 40,
    AT_PAYLOAD_CHECKSUM = 48,
};

#define FLAG_CHECKPOINT 1U

void segment_header_encode(uint8_t header[SEGMENT_HEADER_SIZE], uint64_t journal_id)
{
    memset(header, 0, SEGMENT_HEADER_SIZE);
    memcpy(header, segment_magic, sizeof segment_magic);
    wire_store_u32(header + AT_VERSION, JOURNAL_VERSION);
    wire_store_u64(header + AT_JOURNAL_ID, journal_id);
    wire_store_u64(header + AT_HEADER_CHECKSUM, checksum(header, AT_HEADER_CHECKSUM, 0));
}

bool segment_header_decode(struct slice file, uint32_t *version, uint64_t *journal_id)
{
    const uint8_t *header = file.data;

    if (file.length < SEGMENT_HEADER_SIZE ||
        memcmp(header, segment_magic, sizeof segment_magic) != 0 ||
        wire_load_u64(header + AT_HEADER_CHECKSUM) != checksum(header, AT_HEADER_CHECKSUM, 0))
        return false;
    *version = wire_load_u32(header + AT_VERSION);
    *journal_id = wire_load_u64(header + AT_JOURNAL_ID);
    return true;
}

static uint64_t sum_record(const uint8_t *header, size_t ops_length, struct record_place place)
{
    return checksum(header + AT_FLAGS, RECORD_HEADER_SIZE - AT_FLAGS + ops_length,
                    place.journal_id ^ ((uint64_t)place.segment << 32 | place.offset));
}

static struct piece locate_payload(struct record_place place, size_t ops_length, size_t length)
{
    return (struct piece){.segment = place.segment,
                          .offset = (uint32_t)(place.offset + RECORD_HEADER_SIZE + ops_length),
                          .length = (uint32_t)length};
}

void record_encode(GByteArray *out, struct record *record, struct record_place place)
{
    unsigned start = out->len;

    record->piece = locate_payload(place, record->ops.length, record->payload.length);
    record->piece.checksum = checksum(record->payload.data, record->payload.length, 0);

    g_byte_array_set_size(out, start + RECORD_HEADER_SIZE + (unsigned)record->ops.length);
    uint8_t *header = out->data + start;
    memcpy(header, record_magic, sizeof record_magic);
    wire_store_u32(header + AT_FLAGS, record->is_checkpoint ? FLAG_CHECKPOINT : 0);
    wire_store_u32(header + AT_OPS_LENGTH, (uint32_t)record->ops.length);
    wire_store_u32(header + AT_PAYLOAD_LENGTH, record->piece.length);
    wire_store_u64(header + AT_SEQUENCE, record->sequence);
    wire_store_u64(header + AT_SYNCED, record->synced);
    wire_store_u64(header + AT_PREVIOUS_SUBJECT, record->previous_subject);
    wire_store_u64(header + AT_PAYLOAD_CHECKSUM, record->piece.checksum);
    if (record->ops.length > 0)
        memcpy(header + RECORD_HEADER_SIZE, record->ops.data, record->ops.length);
    wire_store_u64(header + AT_CHECKSUM, sum_record(header, record->ops.length, place));
}

bool record_decode(struct slice file, struct record_place place, struct record *record)
{
    if (file.length < (size_t)place.offset + RECORD_HEADER_SIZE)
        return false;
    const uint8_t *header = (const uint8_t *)file.data + place.offset;
    size_t room = file.length - place.offset - RECORD_HEADER_SIZE;
    size_t ops_length = wire_load_u32(header + AT_OPS_LENGTH);
    size_t payload_length = wire_load_u32(header + AT_PAYLOAD_LENGTH);
    if (memcmp(header, record_magic, sizeof record_magic) != 0 || ops_length > room ||
        payload_length > PIECE_SIZE_MAX ||
        wire_load_u64(header + AT_CHECKSUM) != sum_record(header, ops_length, place))
        return false;

    const uint8_t *ops = header + RECORD_HEADER_SIZE;
    *record = (struct record){
        .ops = {ops, ops_length},
        .payload = {ops + ops_length, MIN(payload_length, room - ops_length)},
        .is_checkpoint = wire_load_u32(header + AT_FLAGS) & FLAG_CHECKPOINT,
        .sequence = wire_load_u64(header + AT_SEQUENCE),
        .synced = wire_load_u64(header + AT_SYNCED),
        .previous_subject = wire_load_u64(header + AT_PREVIOUS_SUBJECT),
        .piece = locate_payload(place, ops_length, payload_length),
    };
    record->piece.checksum = wire_load_u64(header + AT_PAYLOAD_CHECKSUM);
    return true;
}

struct slice record_guess_ops(struct slice file, uint32_t offset)
{
    size_t start = MIN((size_t)offset + RECORD_HEADER_SIZE, file.length);

    return (struct slice){(const uint8_t *)file.data + start, file.length - start};
}

bool record_find(struct slice file, struct record_place *place, struct record *record)
{
    const uint8_t *start = file.data;

    for (; place->offset < file.length; place->offset++) {
        const uint8_t *match = memmem(start + place->offset, file.length - place->offset,
                                      record_magic, sizeof record_magic);

        if (!match)
            break;
        place->offset = (uint32_t)(match - start);
        if (record_decode(file, *place, record))
            return true;
    }
    return false;
}

bool piece_matches(const struct piece *piece, struct slice data)
{
    return data.length == piece->length && checksum(data.data, data.length, 0) == piece->checksum;
}
