#include "journal/mirror.h"

#include <stdatomic.h>

struct mirror {
    struct mirror_budget *budget;
    atomic_uint holders;
    uint32_t size;
    char data[];
};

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
    memcpy(mirror->data, data.data, data.length);
    return mirror;
}

const char *mirror_data(const struct mirror *mirror)
{
    return mirror->data;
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
