#include "cli/sim_report.h"

#include <inttypes.h>
#include <string.h>

#include "base/clock.h"
#include "base/text.h"
#include "base/units.h"
#include "control/members.h"

/* A larger cache is not worth buying for less than this. */
#define NEAR_ENOUGH 1.03

static const struct sim_row *row_at(const struct sim_report *report, unsigned index)
{
    return &g_array_index(report->rows, struct sim_row, index);
}

static bool is_policy(const struct sim_row *row, const char *name)
{
    return strcmp(row->setup.policy, name) == 0;
}

static double seconds(int64_t time)
{
    return (double)time / SECOND;
}

static double unusable_share(const struct sim_result *result)
{
    return result->idle > 0 ? (double)result->unusable_idle / (double)result->idle : 0;
}

/* The default policy at the smallest size that is nearly as good as any; NULL with one size. */
static const struct sim_row *recommend(const struct sim_report *report)
{
    const struct sim_row *choice = NULL;
    double least = G_MAXDOUBLE;
    unsigned sizes = 0;

    for (unsigned i = report->rows->len; i-- > 0;) {
        const struct sim_row *row = row_at(report, i);

        if (!is_policy(row, "auto"))
            continue;
        sizes++;
        least = MIN(least, sim_joules(&row->result));
        if (sim_joules(&row->result) <= NEAR_ENOUGH * least)
            choice = row;
    }
    return sizes > 1 ? choice : NULL;
}

static void print_row(const struct sim_row *row)
{
    const struct sim_result *result = &row->result;
    bool has_flash = row->setup.cache_size > 0 && !is_policy(row, SIM_NO_CACHE);
    g_autofree char *size = has_flash ? units_format_size(row->setup.cache_size) : g_strdup("-");
    g_autofree char *read = units_format_size(result->flash_read);
    g_autofree char *written = units_format_size(result->flash_written);

    printf("%-10s %9s %9.0f %9.0f %7.1f %8.0f %8" PRIu64 " %9.0f", row->setup.policy, size,
           sim_joules(result), result->disk_joules, result->flash_joules, result->base_joules,
           result->spin_ups, seconds(result->asleep));
    if (is_policy(row, SIM_BOUND))
        putchar('\n');
    else
        printf(" %7.1f%% %6" PRIu64 " %10s %10s\n", 100 * unusable_share(result), result->stalls,
               read, written);
}

static void print_advice(const struct sim_report *report, const struct sim_row *choice)
{
    const struct sim_result *result = &choice->result;
    const struct sim_row *bare = row_at(report, 0);
    double days = seconds(MAX(result->elapsed, 1)) / 86400;
    g_autofree char *size = units_format_size(choice->setup.cache_size);
    g_autofree char *daily = units_format_size((uint64_t)((double)result->flash_written / days));

    if (choice->setup.cache_size == 0 ||
        (is_policy(bare, SIM_NO_CACHE) && sim_joules(&bare->result) <= sim_joules(result)))
        puts("\nNone of these caches pays: doing without flash comes within 3% of the best.");
    else
        printf("\n%s is the smallest size within 3%% of the best.\n"
               "Used like this around the clock, the stick would take %s a day.\n",
               size, daily);
}

void sim_print_table(const struct sim_report *report)
{
    const struct sim_row *choice = recommend(report);
    g_autofree char *name = text_escape(report->name);
    g_autofree char *duration = units_format_duration(workload_duration(report->workload));
    g_autofree char *footprint = units_format_size(workload_footprint(report->workload));
    g_autofree char *ram = units_format_size(row_at(report, 0)->setup.ram_size);

    printf("%s: %s\n", name, report->summary ? report->summary : "a trace");
    printf("It lasts %s and touches %s. The RAM tier has %s. Joules are modelled.\n\n", duration,
           footprint, ram);
    printf("%-10s %9s %9s %9s %7s %8s %8s %9s %8s %6s %10s %10s\n", "policy", "cache", "joules",
           "disk J", "flash J", "base J", "spin-ups", "asleep s", "unusable", "stalls",
           "flash read", "written");
    for (unsigned i = 0; i < report->rows->len; i++)
        print_row(row_at(report, i));
    if (choice)
        print_advice(report, choice);
}

static json_object *describe_row(const struct sim_row *row)
{
    const struct sim_result *result = &row->result;
    json_object *object = json_object_new_object();

    add_text(object, "policy", row->setup.policy);
    add_count(object, "cache_size", is_policy(row, SIM_NO_CACHE) ? 0 : row->setup.cache_size);
    add_number(object, "joules", sim_joules(result));
    add_number(object, "disk_joules", result->disk_joules);
    add_number(object, "flash_joules", result->flash_joules);
    add_number(object, "base_joules", result->base_joules);
    add_number(object, "seconds", seconds(result->elapsed));
    add_count(object, "spin_ups", result->spin_ups);
    add_number(object, "asleep_seconds", seconds(result->asleep));
    add_number(object, "unusable_idle_share", unusable_share(result));
    add_count(object, "stalls", result->stalls);
    add_number(object, "stall_seconds", seconds(result->stalled));
    add_number(object, "wait_seconds", seconds(result->waited));
    add_count(object, "flash_bytes_read", result->flash_read);
    add_count(object, "flash_bytes_written", result->flash_written);
    return object;
}

void sim_print_json(const struct sim_report *report)
{
    const struct sim_row *choice = recommend(report);
    json_object *top = json_object_new_object();
    json_object *rows = json_object_new_array();

    add_text(top, "workload", report->name);
    add_text(top, "summary", report->summary);
    add_number(top, "seconds", seconds(workload_duration(report->workload)));
    add_count(top, "footprint_bytes", workload_footprint(report->workload));
    add_count(top, "ram_size", row_at(report, 0)->setup.ram_size);
    add_number(top, "base_watts", row_at(report, 0)->setup.base_watts);
    for (unsigned i = 0; i < report->rows->len; i++)
        json_object_array_add(rows, describe_row(row_at(report, i)));
    json_object_object_add(top, "results", rows);
    json_object_object_add(top, "recommended_cache_size",
                           choice ? json_object_new_uint64(choice->setup.cache_size) : NULL);
    puts(json_object_to_json_string_ext(top, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
                                                 JSON_C_TO_STRING_NOSLASHESCAPE));
    json_object_put(top);
}
