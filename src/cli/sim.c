#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/units.h"
#include "cli/cli.h"
#include "cli/sim_report.h"
#include "disk/profile_file.h"
#include "engine/engine.h"
#include "sim/workloads/builtin.h"

/* For a trace, sizes from here up are tried, each four times the last. */
#define SMALLEST_TRIED (64 * MIB)
#define LARGEST_SIZE   (UINT64_C(1) << 50)

enum {
    FLAG_JSON,
    FLAG_LIST,
    FLAG_PRINT_TRACE,
    FLAG_POLICY,
    FLAG_CACHE_SIZE,
    FLAG_RAM_SIZE,
    FLAG_PROFILE,
    FLAG_SPINDOWN,
    FLAG_FLASH,
    FLAG_FLASH_BUDGET,
    FLAG_BASE_POWER,
};

struct request {
    const struct cli_arguments *arguments;
    struct sim_setup setup;
    GPtrArray *policies; /* interned */
    GArray *sizes;       /* of uint64_t */
    struct spindown_config spindown;
};

static bool take_policy(struct request *request, const char *name)
{
    g_ptr_array_add(request->policies, (void *)g_intern_string(name));
    return policy_exists(name) || strcmp(name, SIM_NO_CACHE) == 0 || strcmp(name, SIM_BOUND) == 0;
}

static bool take_cache_size(struct request *request, const char *text)
{
    uint64_t size = 1;

    units_parse_size(text, &size);
    g_array_append_val(request->sizes, size);
    return size == 0 || (size >= ENGINE_MIN_CACHE_SIZE && size <= LARGEST_SIZE);
}

static bool take_ram_size(struct request *request, const char *text)
{
    return units_parse_size(text, &request->setup.ram_size) == 0 &&
           request->setup.ram_size <= LARGEST_SIZE;
}

static bool take_spindown(struct request *request, const char *text)
{
    int64_t *timeout = &request->spindown.timeout;

    *timeout = strcmp(text, "auto") == 0 ? SPINDOWN_AUTO : NEVER;
    return strcmp(text, "auto") == 0 || strcmp(text, "never") == 0 ||
           (units_parse_duration(text, timeout) == 0 && *timeout > 0);
}

static bool take_rate(const char *text, double *rate)
{
    uint64_t bytes = 0;

    units_parse_size(text, &bytes);
    *rate = (double)bytes;
    return bytes >= KIB;
}

static bool take_flash(struct request *request, const char *item)
{
    struct flash_profile *flash = &request->setup.flash;
    const char *value = strchr(item, '=') ? strchr(item, '=') + 1 : "";

    if (g_str_has_prefix(item, "read="))
        return take_rate(value, &flash->read_rate);
    if (g_str_has_prefix(item, "write="))
        return take_rate(value, &flash->write_rate);
    if (g_str_has_prefix(item, "active="))
        return units_parse_real(value, "W", &flash->active_watts);
    bool is_idle =
        g_str_has_prefix(item, "idle=") && units_parse_real(value, "W", &flash->standby_watts);
    flash->active_watts = MAX(flash->active_watts, flash->standby_watts);
    return is_idle;
}

static bool take_flash_budget(struct request *request, const char *text)
{
    return wear_parse_budget(text, &request->setup.flash_budget);
}

static bool take_base_power(struct request *request, const char *text)
{
    return units_parse_real(text, "W", &request->setup.base_watts);
}

static const struct option {
    unsigned flag;
    bool is_list;
    bool (*take)(struct request *request, const char *text);
    const char *expected;
} options[] = {
    {FLAG_POLICY, true, take_policy,
     "none, lru, greedydual, exces, smartsaver, psbc, auto or bound"},
    {FLAG_CACHE_SIZE, true, take_cache_size, "0 for no flash, or a size of at least 16M"},
    {FLAG_RAM_SIZE, false, take_ram_size, "a size, such as 128M"},
    {FLAG_SPINDOWN, false, take_spindown, "auto, never or a time above zero"},
    {FLAG_FLASH, true, take_flash, "read=SIZE, write=SIZE, active=WATTS or idle=WATTS"},
    {FLAG_FLASH_BUDGET, false, take_flash_budget, "auto, unlimited or a size above zero"},
    {FLAG_BASE_POWER, false, take_base_power, "a number of watts"},
};

static int take_options(struct request *request)
{
    for (size_t i = 0; i < G_N_ELEMENTS(options); i++) {
        const char *value = request->arguments->values[options[i].flag];
        g_autofree char *folded = value ? g_ascii_strdown(value, -1) : NULL;
        g_auto(GStrv) items = folded ? g_strsplit(folded, ",", options[i].is_list ? -1 : 1) : NULL;

        for (char **item = items; item && *item; item++)
            if (!options[i].take(request, g_strstrip(*item)))
                return cli_usage_error(&sim_subcommand, "bad value '%s' for %s; give %s", *item,
                                       sim_subcommand.flags[options[i].flag].name,
                                       options[i].expected);
    }
    return EXIT_SUCCESS;
}

static struct workload *read_trace(const char *path)
{
    struct error error;
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");

    if (!file) {
        log_error("cannot read %s: %s; name a trace, or a workload that 'exces sim --list' shows",
                  path, strerror(errno));
        return NULL;
    }
    struct workload *workload =
        workload_read(file, file == stdin ? "standard input" : path, &error);
    if (!workload)
        log_error("%s", error.text);
    if (file != stdin)
        fclose(file);
    return workload;
}

static void adjust(struct request *request, struct workload *workload)
{
    const bool *given = request->arguments->flags;

    for (unsigned i = 0; i < workload->lines->len; i++) {
        const struct trace_line *line = workload_line(workload, i);

        if (line->verb == TRACE_DISK && given[FLAG_PROFILE])
            line->settings->spindown.profile = request->spindown.profile;
        if (line->verb == TRACE_DISK && given[FLAG_SPINDOWN])
            line->settings->spindown.timeout = request->spindown.timeout;
    }
    if (!given[FLAG_RAM_SIZE])
        request->setup.ram_size = workload->ram_size;
    if (!given[FLAG_BASE_POWER])
        request->setup.base_watts = workload->base_watts;
}

static int compare_sizes(gconstpointer a, gconstpointer b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void fill_in_lists(struct request *request, const struct sim_report *report)
{
    if (request->policies->len == 0) {
        take_policy(request, SIM_NO_CACHE);
        for (unsigned i = 0; policy_name(i); i++)
            take_policy(request, policy_name(i));
        take_policy(request, SIM_BOUND);
    }
    if (request->sizes->len == 0 && report->summary)
        g_array_append_val(request->sizes, report->workload->cache_size);
    if (request->sizes->len == 0) {
        /* Up to the first whose store holds everything. */
        uint64_t enough = MAX(2 * workload_footprint(report->workload), SMALLEST_TRIED);

        g_array_append_vals(request->sizes, &(uint64_t){0}, 1);
        for (uint64_t size = SMALLEST_TRIED; size < 4 * enough; size *= 4)
            g_array_append_val(request->sizes, size);
    }
    g_array_sort(request->sizes, compare_sizes);
}

static void simulate(const struct request *request, const struct sim_report *report)
{
    for (unsigned i = 0; i < request->sizes->len; i++) {
        for (unsigned j = 0; j < request->policies->len; j++) {
            struct sim_row row = {.setup = request->setup};

            row.setup.cache_size = g_array_index(request->sizes, uint64_t, i);
            row.setup.policy = request->policies->pdata[j];
            bool is_bare = strcmp(row.setup.policy, SIM_NO_CACHE) == 0;
            if (is_bare && i > 0)
                continue;
            row.result = sim_run(report->workload, &row.setup);
            g_array_insert_val(report->rows, is_bare ? 0 : report->rows->len, row);
        }
    }
}

static int run_workload(struct request *request, const char *name)
{
    const struct builtin *builtin = builtin_find(name);
    struct workload *workload = builtin ? builtin_create(builtin) : read_trace(name);
    g_autoptr(GArray) rows = g_array_new(FALSE, FALSE, sizeof(struct sim_row));
    struct sim_report report = {name, builtin ? builtin->summary : NULL, workload, rows};

    if (!workload)
        return EXIT_FAILURE;
    adjust(request, workload);
    if (request->arguments->flags[FLAG_PRINT_TRACE]) {
        workload_write(workload, stdout);
    } else {
        fill_in_lists(request, &report);
        simulate(request, &report);
        (request->arguments->flags[FLAG_JSON] ? sim_print_json : sim_print_table)(&report);
    }
    workload_destroy(workload);
    return EXIT_SUCCESS;
}

static int run_sim(const struct cli_arguments *arguments)
{
    g_autoptr(GPtrArray) policies = g_ptr_array_new();
    g_autoptr(GArray) sizes = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    struct request request = {arguments, {.flash = usb_flash}, policies, sizes, {0}};
    const char *profile = arguments->values[FLAG_PROFILE];
    struct error error;

    if (arguments->operand_count != (arguments->flags[FLAG_LIST] ? 0 : 1))
        return cli_usage_error(&sim_subcommand, "give one trace or workload, or --list alone");
    if (arguments->flags[FLAG_LIST]) {
        for (const struct builtin *builtin = builtins; builtin->name; builtin++)
            printf("%-12s %s\n", builtin->name, builtin->summary);
        return EXIT_SUCCESS;
    }
    if (profile && profile_load(profile, &request.spindown.profile, &error) < 0)
        return cli_usage_error(&sim_subcommand, "%s", error.text);
    int status = take_options(&request);
    return status == EXIT_SUCCESS ? run_workload(&request, arguments->operands[0]) : status;
}

const struct subcommand sim_subcommand = {
    .name = "sim",
    .summary = "Replay a trace or a built-in workload against each policy and cache size",
    .operand = "TRACE|WORKLOAD",
    .counts_operands = true,
    .flags =
        {
            [FLAG_JSON] = {"--json", "print JSON"},
            [FLAG_LIST] = {"--list", "list the built-in workloads"},
            [FLAG_PRINT_TRACE] = {"--print-trace",
                                  "print the workload as a trace, and run nothing"},
            [FLAG_POLICY] = {"--policy", "policies, with commas between; default: all", "LIST"},
            [FLAG_CACHE_SIZE] = {"--cache-size", "sizes of flash, such as 0,1G,8G", "LIST"},
            [FLAG_RAM_SIZE] = {"--ram-size", "the RAM tier's size", "SIZE"},
            [FLAG_PROFILE] = {"--profile", "another profile for every disk", "NAME|FILE"},
            [FLAG_SPINDOWN] = {"--spindown", "another timeout: auto, never or a time", "TIME"},
            [FLAG_FLASH] = {"--flash", "the stick, as in read=30M,write=10M,active=0.5,idle=0.1",
                            "LIST"},
            [FLAG_FLASH_BUDGET] = {"--flash-budget", "what the stick may take a day", "SIZE"},
            [FLAG_BASE_POWER] = {"--base-power", "what the machine draws while it waits", "WATTS"},
        },
    .run = run_sim,
};
