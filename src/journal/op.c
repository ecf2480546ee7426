#include "journal/op.h"

#include <linux/limits.h>

/* An operation's fields are stored in this order. */
enum part {
    NODE = 1 << 0,
    OTHER = 1 << 1,
    NUMBER = 1 << 2,
    OFFSET = 1 << 3,
    LENGTH = 1 << 4,
    NAME = 1 << 5,
    VALUE = 1 << 6,
    TIME = 1 << 7,
    ATTR = 1 << 8,
    STAMP = 1 << 9,
    PIECE = 1 << 10,
};

static const unsigned parts_of[OP_KIND_END] = {
    [OP_ANCHOR] = NODE | OTHER | NAME | ATTR | STAMP,
    [OP_CREATE] = NODE | VALUE | ATTR | STAMP,
    [OP_ENTRY] = NODE | OTHER | NUMBER | NAME,
    [OP_ATTR] = NODE | NUMBER | ATTR,
    [OP_XATTR] = NODE | NAME | VALUE,
    [OP_NO_XATTR] = NODE | NAME,
    [OP_WRITE] = NODE | OFFSET | TIME,
    [OP_PIECE] = NODE | NUMBER | OFFSET | LENGTH | PIECE,
    [OP_TRUNCATE] = NODE | OFFSET,
    [OP_HOLE] = NODE | OFFSET | LENGTH,
    [OP_RESERVE] = NODE | OFFSET | LENGTH,
    [OP_PHASE] = OTHER | NUMBER,
    [OP_FAILED] = NODE | NUMBER,
    [OP_COPY] = VALUE | PIECE,
};

void op_encode(GByteArray *out, const struct op *op)
{
    const uint64_t numbers[] = {op->node, op->other, op->number, op->offset, op->length};
    unsigned parts = parts_of[op->kind];

    wire_put_number(out, op->kind);
    for (unsigned i = 0; i < G_N_ELEMENTS(numbers); i++)
        if (parts & NODE << i)
            wire_put_number(out, numbers[i]);
    if (parts & NAME)
        wire_put_string(out, op->name);
    if (parts & VALUE)
        wire_put_bytes(out, op->value);
    if (parts & TIME)
        wire_put_time(out, op->time);
    if (parts & ATTR)
        wire_put_attr(out, &op->attr);
    if (parts & STAMP)
        wire_put_stamp(out, &op->stamp);
    if (parts & PIECE) {
        wire_put_number(out, op->piece.segment);
        wire_put_number(out, op->piece.offset);
        wire_put_number(out, op->piece.length);
        wire_put_number(out, op->piece.checksum);
    }
}

static bool is_entry_name(const char *name)
{
    return *name && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0 &&
           strlen(name) <= NAME_MAX;
}

static bool is_sound(const struct op *op)
{
    if (op->offset > INT64_MAX || op->length > INT64_MAX - op->offset || op->node > INT64_MAX)
        return false;
    switch (op->kind) {
    case OP_ANCHOR:
        return op->stamp.ino != 0 && (op->other == 0 || is_entry_name(op->name));
    case OP_CREATE:
        return op->stamp.ino == 0 && op->value.length < PATH_MAX;
    case OP_ENTRY:
        return is_entry_name(op->name);
    case OP_XATTR:
    case OP_NO_XATTR:
        return *op->name && strlen(op->name) <= XATTR_NAME_MAX &&
               op->value.length <= XATTR_SIZE_MAX;
    case OP_COPY:
        return op->value.length == op->piece.length;
    case OP_PIECE:
        return op->piece.length <= PIECE_SIZE_MAX && op->number <= op->piece.length &&
               op->length <= op->piece.length - op->number;
    default:
        return true;
    }
}

bool op_decode(struct wire_reader *in, struct op *op)
{
    uint64_t *const numbers[] = {&op->node, &op->other, &op->number, &op->offset, &op->length};
    uint64_t kind = wire_get_number(in);

    if (kind == 0 || kind >= OP_KIND_END)
        return false;
    *op = (struct op){.kind = (enum op_kind)kind, .name = ""};
    unsigned parts = parts_of[kind];
    for (unsigned i = 0; i < G_N_ELEMENTS(numbers); i++)
        if (parts & NODE << i)
            *numbers[i] = wire_get_number(in);
    if (parts & NAME)
        op->name = wire_get_string(in);
    if (parts & VALUE)
        op->value = wire_get_bytes(in);
    if (parts & TIME)
        op->time = wire_get_time(in);
    if (parts & ATTR)
        op->attr = wire_get_attr(in);
    if (parts & STAMP)
        op->stamp = wire_get_stamp(in);
    if (parts & PIECE) {
        op->piece.segment = wire_get_u32(in);
        op->piece.offset = wire_get_u32(in);
        op->piece.length = wire_get_u32(in);
        op->piece.checksum = wire_get_number(in);
    }
    return !in->failed && is_sound(op);
}
