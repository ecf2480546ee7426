#include "journal/mirror.h"

#include <pthread.h>
#include <stdatomic.h>

/* A smaller one is copied sooner than it is kept track of. */
#define BORROWED_SIZE_MIN 32768U
#define BORROWERS_MAX     32

struct mirror {
    struct mirror_budget *budget;
    atomic_uint holders;
    uint32_t size;
    const void *_Atomic borrowed; /* where its bytes are until they are copied; then NULL */
    char data[];
};

static pthread_mutex_t copying = PTHREAD_MUTEX_INITIALIZER;

static _Thread_local struct {
    struct slice data;
    struct mirror *borrowers[BORROWERS_MAX]; /* held */
    unsigned count;
} loan;

static bool can_borrow(struct slice data)
{
    uintptr_t start = (uintptr_t)data.data;
    uintptr_t lent = (uintptr_t)loan.data.data;

    return data.length >= BORROWED_SIZE_MIN && loan.count < BORROWERS_MAX && start >= lent &&
           start + data.length <= lent + loan.data.length;
}

struct mirror *mirror_create(struct mirror_budget *budget, struct slice data)
{
    uint32_t size = (uint32_t)(sizeof(struct mirror) + data.length);

    if (budget->used + size > budget->limit)
        return NULL;
    budget->used += size;
    struct mirror *mirror = g_malloc(size);
    mirror->budget = budget;
    atomic_init(&mirror->holders, 1);
    mirror->size = size;
    atomic_init(&mirror->borrowed, can_borrow(data) ? data.data : NULL);
    if (mirror->borrowed) {
        mirror_hold(mirror);
        loan.borrowers[loan.count++] = mirror;
    } else {
        memcpy(mirror->data, data.data, data.length);
    }
    return mirror;
}

const char *mirror_data(struct mirror *mirror)
{
    if (mirror->borrowed) {
        pthread_mutex_lock(&copying);
        if (mirror->borrowed)
            memcpy(mirror->data, mirror->borrowed, mirror->size - sizeof *mirror);
        mirror->borrowed = NULL;
        pthread_mutex_unlock(&copying);
    }
    return mirror->data;
}

void mirror_begin_loan(struct slice data)
{
    loan.data = data;
}

void mirror_end_loan(void)
{
    for (unsigned i = 0; i < loan.count; i++) {
        mirror_data(loan.borrowers[i]);
        mirror_release(loan.borrowers[i]);
    }
    loan.count = 0;
    loan.data = (struct slice){0};
}

void mirror_hold(struct mirror *mirror)
{
    if (mirror)
        mirror->holders++;
}

void mirror_release(struct mirror *mirror)
{
    if (!mirror || --mirror->holders > 0)
        return;
    mirror->budget->used -= mirror->size;
    g_free(mirror);
}
