#include "history/history.h"

#include <string.h>

#include "base/clock.h"

static void free_spell(void *element)
{
    struct spell *spell = element;

    g_free(spell->place);
    g_free(spell->device);
    g_free(spell->operation);
    g_free(spell->process);
    g_free(spell->path);
    g_free(spell);
}

static void free_disk(void *element)
{
    struct history_disk *disk = element;

    g_free(disk->place);
    g_free(disk);
}

struct history *history_create(void)
{
    struct history *history = g_new0(struct history, 1);

    history->spells = g_ptr_array_new_with_free_func(free_spell);
    history->disks = g_ptr_array_new_with_free_func(free_disk);
    return history;
}

void history_destroy(struct history *history)
{
    g_ptr_array_unref(history->spells);
    g_ptr_array_unref(history->disks);
    g_free(history);
}

struct history_disk *history_disk(struct history *history, const char *place)
{
    struct history_disk *disk;

    for (unsigned i = 0; i < history->disks->len; i++) {
        disk = history->disks->pdata[i];
        if (strcmp(disk->place, place) == 0)
            return disk;
    }
    disk = g_new0(struct history_disk, 1);
    disk->place = g_strdup(place);
    g_ptr_array_add(history->disks, disk);
    return disk;
}

uint64_t history_last_id(const struct history *history)
{
    const GPtrArray *spells = history->spells;

    return spells->len > 0 ? ((const struct spell *)spells->pdata[spells->len - 1])->id : 0;
}

void history_advance(struct history *history, int64_t uptime)
{
    int64_t passed = MAX(uptime - history->uptime, 0);

    history->uptime += passed;
    for (unsigned i = 0; i < history->disks->len; i++) {
        struct history_disk *disk = history->disks->pdata[i];

        if (disk->current && disk->is_asleep) {
            disk->current->asleep += passed;
            disk->asleep += passed;
        } else if (disk->current) {
            disk->current->awake += passed;
            disk->awake += passed;
        }
    }
}

struct spell *history_append(struct history *history, const struct spell *spell)
{
    struct spell *copy = g_memdup2(spell, sizeof *spell);

    copy->place = g_strdup(spell->place);
    copy->device = g_strdup(spell->device);
    copy->operation = g_strdup(spell->operation);
    copy->process = g_strdup(spell->process);
    copy->path = g_strdup(spell->path);
    g_ptr_array_add(history->spells, copy);
    return copy;
}

/* A disk that sleeps through all the wakes of another keeps its spell. */
static void drop_oldest(struct history *history)
{
    for (unsigned i = 0; i < history->spells->len; i++) {
        const struct spell *spell = history->spells->pdata[i];

        if (history_disk(history, spell->place)->current != spell) {
            g_ptr_array_remove_index(history->spells, i);
            return;
        }
    }
}

void history_note_wake(struct history *history, const struct spell *wake)
{
    struct history_disk *disk = history_disk(history, wake->place);
    struct spell spell = *wake;

    spell.id = history_last_id(history) + 1;
    spell.awake = spell.asleep = 0;
    disk->current = history_append(history, &spell);
    disk->is_asleep = false;
    if (history->spells->len > HISTORY_SPELLS_MAX)
        drop_oldest(history);
}

void history_note_stop(struct history *history, const char *place)
{
    history_disk(history, place)->is_asleep = true;
}

void history_note_idle(struct history *history, const char *place, int64_t idle)
{
    unsigned class = g_bit_storage((gulong)(idle / SECOND)) - 1;

    history_disk(history, place)->idle_periods[MIN(class, HISTORY_IDLE_CLASSES - 1)]++;
}

struct history *history_copy(const struct history *history, uint64_t after)
{
    struct history *copy = history_create();

    for (unsigned i = 0; i < history->disks->len; i++) {
        const struct history_disk *disk = history->disks->pdata[i];

        if (disk->current)
            memcpy(history_disk(copy, disk->place)->idle_periods, disk->idle_periods,
                   sizeof disk->idle_periods);
    }
    for (unsigned i = 0; i < history->spells->len; i++) {
        const struct spell *spell = history->spells->pdata[i];

        if (spell->id > after)
            history_append(copy, spell);
    }
    return copy;
}
