#include "base/pool.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/mman.h>

/* Blocks are aligned to their size, so an object's address leads to its block. */
#define BLOCK_SIZE ((size_t)256 * 1024)

/* AddressSanitizer finds stale and leaked objects only on the heap. */
#ifdef __SANITIZE_ADDRESS__
#define USES_HEAP true
#else
#define USES_HEAP false
#endif

struct block {
    GList link;
    void *freed;  /* each begins with the address of the next */
    size_t fresh; /* the offset from which nothing was handed out yet */
    uint64_t taken;
};

static struct block *block_of(void *address)
{
    return (struct block *)(void *)((char *)address - (uintptr_t)address % BLOCK_SIZE);
}

static struct block *map_block(void)
{
    char *start =
        mmap(NULL, 2 * BLOCK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (start == MAP_FAILED)
        g_error("cannot allocate memory: %s", g_strerror(errno));
    /* The upper part adjoins the block before, so that the kernel has one mapping for many. */
    struct block *block = block_of(start + BLOCK_SIZE);
    size_t before = (size_t)((char *)block - start);
    munmap(start, before);
    if (before < BLOCK_SIZE)
        munmap((char *)block + BLOCK_SIZE, BLOCK_SIZE - before);
    *block = (struct block){.link.data = block, .fresh = sizeof *block};
    return block;
}

static void unmap_block(struct pool *pool, struct block *block)
{
    g_queue_unlink(&pool->roomy, &block->link);
    munmap(block, BLOCK_SIZE);
}

static bool is_full(const struct pool *pool, const struct block *block)
{
    return !block->freed && block->fresh + pool->size > BLOCK_SIZE;
}

void *pool_take(struct pool *pool)
{
    if (USES_HEAP)
        return g_malloc0(pool->size);
    if (pool->roomy.length == 0)
        g_queue_push_head_link(&pool->roomy, &map_block()->link);
    struct block *block = g_queue_peek_head(&pool->roomy);
    void *object = block->freed ? block->freed : (char *)block + block->fresh;

    if (block->freed)
        block->freed = *(void **)object;
    else
        block->fresh += pool->size;
    block->taken++;
    if (is_full(pool, block))
        g_queue_unlink(&pool->roomy, &block->link);
    return memset(object, 0, pool->size);
}

void pool_give(struct pool *pool, void *object)
{
    if (USES_HEAP) {
        g_free(object);
        return;
    }
    struct block *block = block_of(object);
    if (is_full(pool, block))
        g_queue_push_head_link(&pool->roomy, &block->link);
    *(void **)object = block->freed;
    block->freed = object;
    if (--block->taken == 0 && pool->roomy.length > 1)
        unmap_block(pool, block);
}

void pool_clear(struct pool *pool)
{
    while (pool->roomy.length > 0)
        unmap_block(pool, g_queue_peek_head(&pool->roomy));
}
