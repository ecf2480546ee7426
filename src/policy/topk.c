/*
 * Places are numbered through the columns, lowest rank first, and the members fill
 * [first, first + count). Every change opens a gap at one place and moves it to another.
 */
#include "policy/topk.h"

#include <glib.h>
#include <string.h>

#define INITIAL_HEIGHT_BITS 3

struct cell {
    int64_t score; /* a copy, so that a search follows `rank` only on a tie */
    struct rank *rank;
};

struct column {
    struct cell *cells;
    size_t offset; /* of the lowest place in the ring, modulo the height */
};

struct topk {
    struct column *columns;
    size_t width;
    unsigned height_bits;
    size_t first;
    size_t count;
};

static size_t height_of(const struct topk *topk)
{
    return (size_t)1 << topk->height_bits;
}

static struct cell *cell_at(const struct topk *topk, size_t place)
{
    const struct column *column = &topk->columns[place >> topk->height_bits];

    // NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): add_column sets each one
    return &column->cells[(column->offset + place) & (height_of(topk) - 1)];
}

static void add_column(struct topk *topk, size_t index)
{
    topk->columns = g_renew(struct column, topk->columns, topk->width + 1);
    memmove(&topk->columns[index + 1], &topk->columns[index],
            (topk->width++ - index) * sizeof(struct column));
    topk->columns[index] = (struct column){.cells = g_new0(struct cell, height_of(topk))};
}

static void drop_column(struct topk *topk, size_t index)
{
    g_free(topk->columns[index].cells);
    memmove(&topk->columns[index], &topk->columns[index + 1],
            (--topk->width - index) * sizeof(struct column));
}

static void free_columns(struct topk *topk)
{
    for (size_t i = 0; i < topk->width; i++)
        g_free(topk->columns[i].cells);
    g_free(topk->columns);
}

/* The two ends each return a new, empty place. */
static size_t extend_top(struct topk *topk)
{
    if (topk->first + topk->count == topk->width * height_of(topk))
        add_column(topk, topk->width);
    return topk->first + topk->count++;
}

static size_t extend_bottom(struct topk *topk)
{
    if (topk->first == 0) {
        add_column(topk, 0);
        topk->first = height_of(topk);
    }
    topk->count++;
    return --topk->first;
}

static void shorten_top(struct topk *topk)
{
    if (topk->first + --topk->count == (topk->width - 1) * height_of(topk))
        drop_column(topk, topk->width - 1);
}

static void shorten_bottom(struct topk *topk)
{
    topk->count--;
    if (++topk->first == height_of(topk)) {
        drop_column(topk, 0);
        topk->first = 0;
    }
}

static void double_height(struct topk *topk)
{
    struct topk taller = {.height_bits = topk->height_bits + 1};

    for (size_t i = 0; i < topk->count; i++) {
        size_t place = extend_top(&taller);
        *cell_at(&taller, place) = *cell_at(topk, topk->first + i);
    }
    free_columns(topk);
    *topk = taller;
}

/* Moves a gap at cells[gap] round a ring of `height` cells, towards higher or lower indices. */
static void slide_up(struct cell *cells, size_t height, size_t gap, size_t distance)
{
    size_t run = MIN(distance, height - 1 - gap);

    memmove(&cells[gap], &cells[gap + 1], run * sizeof(*cells));
    if (run < distance) {
        cells[height - 1] = cells[0];
        memmove(&cells[0], &cells[1], (distance - run - 1) * sizeof(*cells));
    }
}

static void slide_down(struct cell *cells, size_t height, size_t gap, size_t distance)
{
    size_t run = MIN(distance, gap);

    memmove(&cells[gap - run + 1], &cells[gap - run], run * sizeof(*cells));
    if (run < distance) {
        size_t rest = distance - run - 1;

        cells[0] = cells[height - 1];
        memmove(&cells[height - rest], &cells[height - rest - 1], rest * sizeof(*cells));
    }
}

/* Shifts at most half the column: past that, it turns the ring and shifts the remainder back. */
static void move_gap_in_column(struct topk *topk, size_t from, size_t to)
{
    struct column *column = &topk->columns[from >> topk->height_bits];
    size_t height = height_of(topk);
    size_t gap = (column->offset + from) & (height - 1);
    bool up = from < to;
    size_t distance = up ? to - from : from - to;

    if (distance > height / 2) {
        column->offset = up ? column->offset + 1 : column->offset - 1;
        distance = height - 1 - distance;
        up = !up;
    }
    if (up)
        slide_up(column->cells, height, gap, distance);
    else
        slide_down(column->cells, height, gap, distance);
}

/* The members between the two places each shift by one towards `from`. */
static void move_gap(struct topk *topk, size_t from, size_t to)
{
    size_t mask = height_of(topk) - 1;
    size_t last = to >> topk->height_bits;
    size_t index = from >> topk->height_bits;

    if (index != last) {
        bool up = from < to;
        size_t edge = up ? from | mask : from & ~mask;
        move_gap_in_column(topk, from, edge);

        /* A column on the way hands on the member at its near end, and turns by one. */
        struct cell *gap = cell_at(topk, edge);
        while ((up ? ++index : --index) != last) {
            struct column *column = &topk->columns[index];
            struct cell *near = &column->cells[(up ? column->offset++ : --column->offset) & mask];

            *gap = *near;
            gap = near;
        }
        from = up ? to & ~mask : to | mask;
        *gap = *cell_at(topk, from);
    }
    move_gap_in_column(topk, from, to);
}

static bool cell_is_below(const struct cell *cell, const struct rank *rank)
{
    if (cell->score != rank->score)
        return cell->score < rank->score;
    return rank_is_below(cell->rank, rank);
}

static size_t count_below(const struct topk *topk, const struct rank *rank)
{
    size_t low = 0;
    size_t high = topk->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (cell_is_below(cell_at(topk, topk->first + middle), rank))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void remove_at(struct topk *topk, size_t index)
{
    if (index < topk->count / 2) {
        move_gap(topk, topk->first + index, topk->first);
        shorten_bottom(topk);
    } else {
        move_gap(topk, topk->first + index, topk->first + topk->count - 1);
        shorten_top(topk);
    }
}

struct topk *topk_create(void)
{
    struct topk *topk = g_new0(struct topk, 1);

    topk->height_bits = INITIAL_HEIGHT_BITS;
    return topk;
}

void topk_destroy(struct topk *topk)
{
    free_columns(topk);
    g_free(topk);
}

size_t topk_count(const struct topk *topk)
{
    return topk->count;
}

struct rank *topk_from_bottom(const struct topk *topk, size_t index)
{
    return index < topk->count ? cell_at(topk, topk->first + index)->rank : NULL;
}

struct rank *topk_from_top(const struct topk *topk, size_t index)
{
    return index < topk->count ? topk_from_bottom(topk, topk->count - 1 - index) : NULL;
}

void topk_insert(struct topk *topk, struct rank *rank)
{
    if (topk->width > height_of(topk))
        double_height(topk);

    size_t index = count_below(topk, rank);
    size_t gap = index < topk->count / 2 ? extend_bottom(topk) : extend_top(topk);

    move_gap(topk, gap, topk->first + index);
    *cell_at(topk, topk->first + index) = (struct cell){rank->score, rank};
}

void topk_remove(struct topk *topk, const struct rank *member)
{
    remove_at(topk, count_below(topk, member));
}

void topk_update(struct topk *topk, struct rank *member, struct rank value)
{
    topk_remove(topk, member);
    *member = value;
    topk_insert(topk, member);
}

struct rank *topk_take_excess(struct topk *topk, size_t k)
{
    if (topk->count <= k)
        return NULL;
    struct rank *lowest = topk_from_bottom(topk, 0);
    shorten_bottom(topk);
    return lowest;
}
