/*
 * The operations that journal records are made of; docs/format.md gives their bytes. Each assigns
 * state rather than describing an action, so folding them in order yields the net effect.
 */
#ifndef EXCES_JOURNAL_OP_H
#define EXCES_JOURNAL_OP_H

#include "base/wire.h"

#define ROOT_ID UINT64_C(1)

/* The most file data in one record, and so the most that one checksum covers. */
#define PIECE_SIZE_MAX 65536U

/* A record's payload. */
struct piece {
    uint32_t segment;
    uint32_t offset;
    uint32_t length;
    uint64_t checksum;
};

/* The values are stored. */
enum op_kind {
    OP_ANCHOR = 1, /* `node` is on the disk as `name` in directory `other`: attr, stamp */
    OP_CREATE,     /* `node` is new: attr, stamp (its volume), `value` (a symlink's target) */
    OP_ENTRY,      /* `name` in directory `node` is now `other`, or absent; it was `number` */
    OP_ATTR,       /* `node` has attr; `number` is the fields that the disk lacks */
    OP_XATTR,      /* `node` has attribute `name` with `value` */
    OP_NO_XATTR,   /* `node` has no attribute `name` */
    OP_WRITE,      /* the record's payload is the data of `node` at `offset`, written at `time` */
    OP_PIECE,      /* `length` bytes at `offset` are those of `piece`, skipping `number` */
    OP_TRUNCATE,   /* all data of `node` from `offset` on is gone */
    OP_HOLE,       /* `length` bytes at `offset` are a hole */
    OP_RESERVE,    /* `length` bytes at `offset` have space allocated */
    OP_PHASE,      /* the drain with id `other` has reached phase `number` */
    OP_FAILED,     /* the running drain has given up on `node`, with errno `number` */
    OP_COPY,       /* `value` is the data of `piece`, which the flash may have lost */
    OP_KIND_END,
};

struct mirror;

/* Names and values are borrowed. */
struct op {
    enum op_kind kind;
    uint64_t node;
    uint64_t other;
    uint64_t number;
    uint64_t offset;
    uint64_t length;
    const char *name;
    struct slice value;
    struct timespec time;
    struct attr attr;
    struct stamp stamp;
    struct piece piece;    /* for OP_WRITE, the reader's caller fills it in */
    struct mirror *mirror; /* of that piece, if it has one; not stored */
};

void op_encode(GByteArray *out, const struct op *op);

/* Fails on anything malformed, such as a name that could lead out of its directory. */
bool op_decode(struct wire_reader *in, struct op *op);

#endif
