/* The wakes: by cause, by offender, and one by one. */
#include "base/text.h"
#include "base/units.h"
#include "cli/blame.h"
#include "cli/report/page.h"

#define OFFENDERS_SHOWN 10
#define WAKES_SHOWN     100

#define LEFT       180
#define BAR_MAX    (CHART_WIDTH - LEFT - 50)
#define ROW_HEIGHT 22

static enum cause most_frequent(const unsigned counts[CAUSE_COUNT])
{
    enum cause most = 0;

    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
        if (counts[cause] > counts[most])
            most = cause;
    return most;
}

void report_causes(GString *page, const struct past *past)
{
    unsigned counts[CAUSE_COUNT] = {0};
    unsigned rows = 0;

    for (unsigned i = 0; i < past->wakes->len; i++)
        rows += counts[((const struct spell *)past->wakes->pdata[i])->cause]++ == 0;
    unsigned most = counts[most_frequent(counts)];
    html_begin_chart(page, rows * ROW_HEIGHT, "The number of spin-ups by cause");
    for (unsigned top = 0; top < rows * ROW_HEIGHT; top += ROW_HEIGHT) {
        enum cause cause = most_frequent(counts);
        double width = BAR_MAX * (double)counts[cause] / most;

        html_add(page,
                 "<text y=\"%u\">%s</text>"
                 "<rect class=\"%s\" x=\"%d\" y=\"%u\" width=\"%.1f\" height=\"16\"/>"
                 "<text x=\"%.1f\" y=\"%u\">%u</text>",
                 top + 15, blame_reason(cause), html_class_of(cause), LEFT, top + 3, width,
                 LEFT + width + 6, top + 15, counts[cause]);
        counts[cause] = 0;
    }
    html_add(page, "</svg>");
}

void report_offenders(GString *page, const struct past *past)
{
    g_autoptr(GArray) offenders = blame_all(past);

    html_add(page, "<table><tr><th>Offender<th>Remedy");
    for (unsigned i = 0; i < MIN(offenders->len, OFFENDERS_SHOWN); i++) {
        const struct offender *offender = &g_array_index(offenders, struct offender, i);
        g_autofree char *summary = blame_describe(offender);

        html_add(page, "<tr><td width=\"42%%\"><bdi>%s</bdi><td>%s", summary, offender->advice);
        if (offender->command)
            html_add(page, "<code>%s</code>", offender->command);
    }
    html_add(page, "</table>");
}

void report_wakes(GString *page, const struct past *past)
{
    unsigned count = past->wakes->len;

    html_add(page, "<table><tr class=\"whole\"><th>Time<th>Disk<th>Awake<th>Reason<th>Process"
                   "<th>Request");
    for (unsigned i = 0; i < MIN(count, WAKES_SHOWN); i++) {
        const struct spell *wake = past->wakes->pdata[count - 1 - i];
        g_autofree char *time = past_format_date(wake->date, PAST_DATE);
        g_autofree char *device = text_escape(wake->device);
        g_autofree char *awake = units_format_duration(wake->awake);
        g_autofree char *process = past_describe_process(wake);
        g_autofree char *request = past_describe_request(past, wake);

        html_add(page,
                 "<tr><td class=\"whole\">%s<td class=\"whole\">%s<td class=\"whole\">%s"
                 "<td class=\"whole\">%s<td class=\"whole\">%s<td><bdi>%s</bdi>",
                 time, device, awake, blame_reason(wake->cause), process, request);
    }
    html_add(page, "</table>");
    if (count > WAKES_SHOWN)
        html_add(page, "<p class=\"dim\">exces why lists the %u before these.</p>",
                 count - WAKES_SHOWN);
}
