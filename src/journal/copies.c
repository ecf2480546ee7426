#include "journal/copies.h"

#include <pthread.h>

struct copy {
    struct piece piece;
    uint64_t sequence;
    struct mirror *mirror;
};

struct copies {
    struct mirror_budget own;
    pthread_mutex_t lock; /* guards the rest */
    GHashTable *by_piece;
    GQueue unsynced; /* oldest first */
    GQueue stranded;
};

static unsigned hash_piece(const void *piece)
{
    return (unsigned)((const struct piece *)piece)->checksum ^
           ((const struct piece *)piece)->offset;
}

/* A file that was lost in a pull may have its number used again; the checksum tells them apart. */
static gboolean same_piece(const void *a, const void *b)
{
    const struct piece *left = a;
    const struct piece *right = b;

    return left->segment == right->segment && left->offset == right->offset &&
           left->length == right->length && left->checksum == right->checksum;
}

static void free_copy(void *copy)
{
    mirror_release(((struct copy *)copy)->mirror);
    g_free(copy);
}

struct copies *copies_new(void)
{
    struct copies *copies = g_new0(struct copies, 1);

    copies->own.limit = UINT64_MAX;
    copies->by_piece = g_hash_table_new_full(hash_piece, same_piece, free_copy, NULL);
    pthread_mutex_init(&copies->lock, NULL);
    return copies;
}

void copies_free(struct copies *copies)
{
    g_queue_clear(&copies->unsynced);
    g_queue_clear(&copies->stranded);
    g_hash_table_unref(copies->by_piece);
    pthread_mutex_destroy(&copies->lock);
    g_free(copies);
}

void copies_keep(struct copies *copies, const struct piece *piece, uint64_t sequence,
                 const void *data, struct mirror *mirror)
{
    struct copy *copy = g_new(struct copy, 1);

    mirror_hold(mirror);
    *copy = (struct copy){
        *piece, sequence,
        mirror ? mirror : mirror_create(&copies->own, (struct slice){data, piece->length})};
    pthread_mutex_lock(&copies->lock);
    if (g_hash_table_contains(copies->by_piece, piece)) {
        free_copy(copy);
    } else {
        g_hash_table_add(copies->by_piece, copy);
        g_queue_push_tail(sequence ? &copies->unsynced : &copies->stranded, copy);
    }
    pthread_mutex_unlock(&copies->lock);
}

struct mirror *copies_find(struct copies *copies, const struct piece *piece)
{
    pthread_mutex_lock(&copies->lock);
    const struct copy *copy = g_hash_table_lookup(copies->by_piece, piece);
    struct mirror *mirror = copy ? copy->mirror : NULL;
    mirror_hold(mirror);
    pthread_mutex_unlock(&copies->lock);
    return mirror;
}

uint64_t copies_own_bytes(struct copies *copies)
{
    return copies->own.used;
}

void copies_note_synced(struct copies *copies, uint64_t sequence)
{
    const struct copy *oldest;

    pthread_mutex_lock(&copies->lock);
    while ((oldest = g_queue_peek_head(&copies->unsynced)) && oldest->sequence <= sequence)
        g_hash_table_remove(copies->by_piece, g_queue_pop_head(&copies->unsynced));
    pthread_mutex_unlock(&copies->lock);
}

void copies_strand_all(struct copies *copies)
{
    pthread_mutex_lock(&copies->lock);
    while (copies->unsynced.length > 0)
        g_queue_push_tail(&copies->stranded, g_queue_pop_head(&copies->unsynced));
    pthread_mutex_unlock(&copies->lock);
}

void copies_drop_stranded(struct copies *copies)
{
    pthread_mutex_lock(&copies->lock);
    while (copies->stranded.length > 0)
        g_hash_table_remove(copies->by_piece, g_queue_pop_head(&copies->stranded));
    pthread_mutex_unlock(&copies->lock);
}
