/* How long one disk's idle periods were, against what a stop costs. */
#include <inttypes.h>
#include <math.h>

#include "base/units.h"
#include "cli/cli.h"
#include "cli/report/page.h"

#define LEFT        20
#define CLASS_WIDTH ((CHART_WIDTH - 2.0 * LEFT) / HISTORY_IDLE_CLASSES)
#define BASE        130
#define BAR_MAX     80
#define HEIGHT      152

static double place(double seconds)
{
    return LEFT + CLASS_WIDTH * MIN(log2(MAX(seconds, 1)), HISTORY_IDLE_CLASSES);
}

static uint64_t count_of(json_object *periods, unsigned class)
{
    return class < reply_length(periods)
               ? json_object_get_uint64(json_object_array_get_idx(periods, class))
               : 0;
}

static void draw_class(GString *page, unsigned class, uint64_t count, uint64_t most,
                       double break_even)
{
    double least = ldexp(1, (int)class);
    /* The short periods are by far the most, and the long ones matter. */
    double height = BAR_MAX * log1p((double)count) / log1p((double)most);
    g_autofree char *from = units_format_duration(SECOND << class);
    g_autofree char *to = units_format_duration(SECOND << (class + 1));

    html_add(page,
             "<rect class=\"%s\" x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\">"
             "<title>%" PRIu64 " from %s to %s</title></rect>"
             "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"middle\">%" PRIu64 "</text>",
             least >= break_even ? "bar" : "short", place(least) + 1, BASE - height,
             CLASS_WIDTH - 2, height, count, from,
             class + 1 < HISTORY_IDLE_CLASSES ? to : "any length", place(least) + CLASS_WIDTH / 2,
             BASE - height - 4, count);
}

static void draw_axis(GString *page)
{
    static const int64_t ticks[] = {1, 3, 10, 30, 60, 180, 600, 1800, 3600, 10800, 28800, 86400};

    html_add(page, "<line x1=\"%d\" x2=\"%d\" y1=\"%d\" y2=\"%d\"/>", LEFT, CHART_WIDTH - LEFT,
             BASE, BASE);
    for (size_t i = 0; i < G_N_ELEMENTS(ticks); i++) {
        g_autofree char *label = units_format_duration(ticks[i] * SECOND);
        double x = place((double)ticks[i]);

        html_add(page,
                 "<line x1=\"%.1f\" x2=\"%.1f\" y1=\"%d\" y2=\"%d\"/>"
                 "<text x=\"%.1f\" y=\"%d\" text-anchor=\"middle\">%s</text>",
                 x, x, BASE, BASE + 5, x, BASE + 18, label);
    }
}

static void draw_mark(GString *page, double seconds, unsigned top, const char *name,
                      const char *value)
{
    double x = place(seconds);

    html_add(page,
             "<line class=\"mark\" x1=\"%.1f\" x2=\"%.1f\" y1=\"%u\" y2=\"%d\"/>"
             "<text x=\"%.1f\" y=\"%u\">%s %s</text>",
             x, x, top, BASE, x + 5, top + 11, name, value);
}

void report_idle_periods(GString *page, json_object *disk, json_object *status)
{
    json_object *periods = reply_member(disk, "idle_periods");
    double break_even = reply_number(status, "break_even_seconds");
    g_autofree char *device = reply_text(status, "device");
    g_autofree char *profile = reply_text(status, "profile");
    g_autofree char *timeout = reply_seconds(status, "timeout_seconds");
    g_autofree char *even = g_strdup_printf("%.1f s", break_even);
    uint64_t total = 0;
    uint64_t most = 0;

    for (unsigned class = 0; class < HISTORY_IDLE_CLASSES; class ++) {
        total += count_of(periods, class);
        most = MAX(most, count_of(periods, class));
    }
    html_add(page, "<h3>%s <span class=\"dim\">%" PRIu64 " period%s, profile %s</span></h3>",
             device, total, cli_plural(total), profile);
    html_begin_chart(page, HEIGHT, "The number of idle periods by their length");
    for (unsigned class = 0; class < HISTORY_IDLE_CLASSES; class ++)
        if (count_of(periods, class) > 0)
            draw_class(page, class, count_of(periods, class), most, break_even);
    draw_axis(page);
    draw_mark(page, break_even, 2, "break-even", even);
    if (reply_member(status, "timeout_seconds"))
        draw_mark(page, reply_number(status, "timeout_seconds"), 18, "timeout", timeout);
    html_add(page, "</svg>");
}
