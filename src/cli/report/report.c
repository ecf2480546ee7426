#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "base/log.h"
#include "base/text.h"
#include "cli/cli.h"
#include "cli/report/page.h"
#include "cli/status.h"

enum {
    FLAG_OUTPUT
};

static void add_cards(GString *page, json_object *status)
{
    double joules = status_sum(status, "modelled_joules_saved");
    double hits = reply_number(status, "hits");
    double reads = hits + reply_number(status, "misses");
    g_autofree char *energy = status_format_joules(ABS(joules));
    g_autofree char *dirty = reply_size(status, "dirty_bytes");

    html_add(page,
             "<div class=\"cards\"><div><b>%.0f%%</b>asleep in this mount</div>"
             "<div><b>%.0f</b>spin-ups in this mount</div>"
             "<div><b>%s</b>%s, modelled</div>"
             "<div><b>%.0f%%</b>of %.0f reads were hits</div>"
             "<div><b>%s</b>not yet on the disk</div></div>",
             status_percent_asleep(status), status_sum(status, "spin_ups"), energy,
             joules < 0 ? "lost" : "saved", 100 * hits / MAX(reads, 1), reads, dirty);
}

static void add_key(GString *page)
{
    html_add(page, "<p class=\"dim\"><span class=\"key awake\"></span>awake"
                   "<span class=\"key asleep\"></span>asleep"
                   "<span class=\"key unknown\"></span>not recorded"
                   "<span class=\"key round read\"></span>woken by a read"
                   "<span class=\"key round write\"></span>by changes"
                   "<span class=\"key round outside\"></span>from outside"
                   "<span class=\"key round planned\"></span>otherwise</p>");
}

static void add_meter(GString *page, const char *label, json_object *flash, const char *part,
                      const char *whole)
{
    double share = reply_number(flash, part) / MAX(reply_number(flash, whole), 1);
    g_autofree char *amount = reply_size(flash, part);
    g_autofree char *limit = reply_size(flash, whole);

    html_begin_chart(page, 22, label);
    html_add(page,
             "<text y=\"15\">%s</text>"
             "<rect class=\"unknown\" x=\"180\" y=\"3\" width=\"630\" height=\"16\"/>"
             "<rect class=\"%s\" x=\"180\" y=\"3\" width=\"%.1f\" height=\"16\"/>"
             "<text x=\"818\" y=\"15\">%s of %s</text></svg>",
             label, share < 1 ? "bar" : "awake", 630 * CLAMP(share, 0, 1), amount, limit);
}

static void add_wear(GString *page, json_object *flash)
{
    g_autofree char *path = reply_text(flash, "path");
    g_autofree char *total = reply_size(flash, "bytes_written");
    g_autofree char *today = reply_size(flash, "bytes_written_today");

    html_add(page, "<h2>Flash wear</h2>");
    if (!reply_flag(flash, "present")) {
        html_add(page, "<p>There is no flash.</p>");
        return;
    }
    html_add(
        page,
        "<p class=\"dim\">%s written to <bdi>%s</bdi> in all, %s of it in the last 24 hours.</p>",
        total, path, today);
    if (cli_count(flash, "daily_budget") > 0)
        add_meter(page, "daily budget", flash, "bytes_written_today", "daily_budget");
    add_meter(page, "room in use", flash, "used", "size");
}

static char *compose(json_object *status, const struct past *past)
{
    json_object *states = reply_member(status, "disks");
    json_object *disks = reply_member(past->result, "disks");
    size_t count = MIN(reply_length(states), reply_length(disks));
    g_autofree char *mountpoint = text_escape(past->mountpoint);
    g_autofree char *now = past_format_date(g_get_real_time() * 1000, PAST_DATE " %Z");
    GString *page = g_string_new(NULL);

    html_begin(page, mountpoint);
    html_add(page, "<h1>EXCES at <bdi>%s</bdi></h1><p class=\"dim\">%s%s</p>", mountpoint, now,
             past->is_complete ? "" : ". Other users' processes and paths are left out.");
    add_cards(page, status);
    html_add(page, "<h2>Asleep and awake</h2>");
    add_key(page);
    for (size_t i = 0; i < count; i++)
        report_timeline(page, past, json_object_array_get_idx(disks, i),
                        json_object_array_get_idx(states, i));
    html_add(page, "<h2>Wakes by cause</h2>");
    if (past->wakes->len > 0)
        report_causes(page, past);
    else
        html_add(page, "<p>No spin-up is on record.</p>");
    html_add(page,
             "<h2>Idle periods</h2><p class=\"dim\">A stop saves energy only if the disk then "
             "rests for longer than break-even. Blue bars lie wholly beyond it. Both scales are "
             "logarithmic.</p>");
    for (size_t i = 0; i < count; i++)
        report_idle_periods(page, json_object_array_get_idx(disks, i),
                            json_object_array_get_idx(states, i));
    add_wear(page, reply_member(status, "flash"));
    if (past->wakes->len > 0) {
        html_add(page, "<h2>Worst offenders</h2>");
        report_offenders(page, past);
        html_add(page, "<h2>Latest spin-ups</h2>");
        report_wakes(page, past);
    }
    html_add(page, "<p class=\"dim\">Energy is modelled from each disk's profile, against a disk "
                   "that never stops. What the flash draws is not counted.</p></body></html>");
    return g_string_free(g_string_append_c(page, '\n'), FALSE);
}

/* A new file is private, as the page names users' files. */
static int save(const char *page, const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w");
    bool is_written = file && fputs(page, file) >= 0;

    if (file && fclose(file) == 0 && is_written)
        return EXIT_SUCCESS;
    log_error("cannot write %s: %s", path, g_strerror(errno));
    return EXIT_FAILURE;
}

static int run_report(const struct cli_arguments *arguments)
{
    g_auto(connection) mount = {0};

    if (!reply_connect(arguments->operands[0], &mount))
        return EXIT_FAILURE;
    g_autoptr(json_object) status = reply_ask(&mount, protocol_new_request(CONTROL_STATUS));
    struct past *past = status ? past_fetch(&mount, 0, 0) : NULL;
    if (!past)
        return EXIT_FAILURE;
    g_autofree char *page = compose(status, past);
    past_free(past);
    if (arguments->flags[FLAG_OUTPUT])
        return save(page, arguments->values[FLAG_OUTPUT]);
    fputs(page, stdout);
    return EXIT_SUCCESS;
}

const struct subcommand report_subcommand = {
    .name = "report",
    .summary = "Write an HTML page on the disk's sleep, wakes and the flash's wear",
    .operand = "MOUNT",
    .flags = {[FLAG_OUTPUT] = {"--output", "write it there, not to standard output", "FILE"}},
    .run = run_report,
};
