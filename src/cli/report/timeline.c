/* When one disk slept and spun: in one row, or a row for each day. */
#include <string.h>

#include "base/units.h"
#include "cli/blame.h"
#include "cli/report/page.h"

#define DAY        (86400 * SECOND)
#define DAYS_SHOWN 14
#define TICKS_MAX  12

#define LEFT        80
#define WIDTH       (CHART_WIDTH - LEFT - 30)
#define ROW_HEIGHT  36
#define BAR_TOP     13
#define BAR_HEIGHT  20
#define AXIS_HEIGHT 22

/* A burst is often too short to see otherwise. */
#define AWAKE_WIDTH_MIN 1.5

struct row {
    int64_t start;
    int64_t end;
    unsigned top;
};

static double place(const struct row *row, int64_t date)
{
    date = CLAMP(date, row->start, row->end);
    return LEFT + WIDTH * (double)(date - row->start) / (double)(row->end - row->start);
}

static void draw_span(GString *page, const struct row *row, const char *state, int64_t start,
                      int64_t length)
{
    double left = place(row, start);
    double width = place(row, start + length) - left;
    g_autofree char *duration = units_format_duration(length);

    if (start >= row->end || start + length < row->start)
        return;
    html_add(page,
             "<rect class=\"%s\" x=\"%.1f\" y=\"%u\" width=\"%.1f\" height=\"%d\">"
             "<title>%s for %s</title></rect>",
             state, left, row->top + BAR_TOP,
             strcmp(state, "awake") == 0 ? MAX(width, AWAKE_WIDTH_MIN) : width, BAR_HEIGHT, state,
             duration);
}

static void draw_wake(GString *page, const struct row *row, const struct past *past,
                      const struct spell *wake)
{
    if (wake->cause == CAUSE_MOUNT || wake->date < row->start || wake->date >= row->end)
        return;
    g_autofree char *time = past_format_date(wake->date, PAST_DATE);
    g_autofree char *process = past_describe_process(wake);
    g_autofree char *request = past_describe_request(past, wake);
    html_add(page,
             "<circle class=\"%s\" cx=\"%.1f\" cy=\"%u\" r=\"4.5\">"
             "<title>%s: %s, %s, %s</title></circle>",
             html_class_of(wake->cause), place(row, wake->date), row->top + BAR_TOP / 2, time,
             blame_reason(wake->cause), process, request);
}

static void draw_row(GString *page, const struct row *row, const struct past *past,
                     const GPtrArray *spells)
{
    g_autofree char *day = past_format_date(row->start, "%a %e %b");

    html_add(page,
             "<text y=\"%u\">%s</text>"
             "<rect class=\"unknown\" x=\"%d\" y=\"%u\" width=\"%d\" height=\"%d\"/>",
             row->top + BAR_TOP + BAR_HEIGHT * 3 / 4, day, LEFT, row->top + BAR_TOP, WIDTH,
             BAR_HEIGHT);
    for (unsigned i = 0; i < spells->len; i++) {
        const struct spell *spell = spells->pdata[i];

        if (spell->asleep > 0)
            draw_span(page, row, "asleep", spell->date + spell->awake, spell->asleep);
        draw_span(page, row, "awake", spell->date, spell->awake);
        draw_wake(page, row, past, spell);
    }
}

static int64_t midnight_before(int64_t date)
{
    g_autoptr(GDateTime) local = g_date_time_new_from_unix_local(date / SECOND);
    int year, month, day;

    g_date_time_get_ymd(local, &year, &month, &day);
    g_autoptr(GDateTime) midnight = g_date_time_new_local(year, month, day, 0, 0, 0);
    return g_date_time_to_unix(midnight) * SECOND;
}

static void draw_axis(GString *page, const struct row *row)
{
    static const int64_t steps[] = {1,   2,   5,   10,   15,   30,   60,
                                    120, 300, 600, 1200, 1800, 3600, 10800};
    unsigned top = row->top + BAR_TOP + BAR_HEIGHT;
    int64_t origin = midnight_before(row->start);
    size_t choice = 0;

    while (choice + 1 < G_N_ELEMENTS(steps) &&
           steps[choice] * SECOND * TICKS_MAX <= row->end - row->start)
        choice++;
    int64_t step = steps[choice] * SECOND;
    for (int64_t tick = origin + (row->start - origin + step - 1) / step * step; tick <= row->end;
         tick += step) {
        g_autofree char *time = past_format_date(tick, step < 60 * SECOND ? "%H:%M:%S" : "%H:%M");
        double x = place(row, tick);

        html_add(page,
                 "<line x1=\"%.1f\" x2=\"%.1f\" y1=\"%u\" y2=\"%u\"/>"
                 "<text x=\"%.1f\" y=\"%u\" text-anchor=\"middle\">%s</text>",
                 x, x, top, top + 5, x, top + 18, time);
    }
}

/* Days differ in length where the clocks change. */
static GArray *lay_out(int64_t start, int64_t end)
{
    GArray *rows = g_array_new(FALSE, FALSE, sizeof(struct row));

    if (end - start <= DAY) {
        g_array_append_val(rows, ((struct row){start, MAX(end, start + SECOND), 0}));
        return rows;
    }
    for (int64_t day = midnight_before(MAX(start, end - (DAYS_SHOWN - 1) * DAY)); day < end;) {
        struct row row = {day, midnight_before(day + DAY + DAY / 2), rows->len * ROW_HEIGHT};

        g_array_append_val(rows, row);
        day = row.end;
    }
    return rows;
}

void report_timeline(GString *page, const struct past *past, json_object *disk, json_object *status)
{
    g_autofree char *subdir = protocol_get_bytes(reply_member(disk, "subdir"));
    g_autofree char *device = reply_text(status, "device");
    g_autofree char *path = reply_text(status, "path");
    g_autofree char *state = reply_text(status, "state");
    g_autofree char *age = reply_seconds(status, "state_seconds");
    g_autoptr(GPtrArray) spells = g_ptr_array_new();
    int64_t start = NEVER;
    int64_t end = 0;

    /* All disks share one scale. */
    for (unsigned i = 0; i < past->history->spells->len; i++) {
        struct spell *spell = past->history->spells->pdata[i];

        start = MIN(start, spell->date);
        end = MAX(end, spell->date + spell->awake + spell->asleep + MILLISECOND);
        if (g_strcmp0(spell->place, subdir) == 0)
            g_ptr_array_add(spells, spell);
    }
    html_add(page, "<h3>%s <span class=\"dim\">at <bdi>%s</bdi>, %s for %s</span></h3>", device,
             path, state, age);
    if (spells->len == 0)
        return;
    g_autoptr(GArray) rows = lay_out(start, end);
    html_begin_chart(page, rows->len * ROW_HEIGHT + AXIS_HEIGHT, "When the disk slept and spun");
    for (unsigned i = 0; i < rows->len; i++)
        draw_row(page, &g_array_index(rows, struct row, i), past, spells);
    draw_axis(page, &g_array_index(rows, struct row, rows->len - 1));
    html_add(page, "</svg>");
}
