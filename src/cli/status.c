#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "base/units.h"
#include "cli/cli.h"

#define LABEL "%-11s"

enum {
    FLAG_JSON
};

/* Escaped again, since any user can run a daemon. */
static char *text_of(json_object *object, const char *name)
{
    const char *text = json_object_get_string(json_object_object_get(object, name));

    return text_escape(text ? text : "unknown");
}

static char *size_of(json_object *object, const char *name)
{
    return units_format_size(cli_count(object, name));
}

static bool flag_of(json_object *object, const char *name)
{
    return json_object_get_boolean(json_object_object_get(object, name));
}

static size_t length_of(json_object *list)
{
    return json_object_is_type(list, json_type_array) ? json_object_array_length(list) : 0;
}

static void print_source(json_object *status)
{
    g_autofree char *source = text_of(status, "source");

    printf(LABEL "%s%s\n", "Source", source,
           flag_of(status, "scanning") ? " (still reading its names)" : "");
}

static void print_disk(json_object *disk)
{
    uint64_t seconds = MIN(cli_count(disk, "state_seconds"), UNITS_MAX_DURATION / SECOND);
    uint64_t spin_ups = cli_count(disk, "spin_ups");
    g_autofree char *device = text_of(disk, "device");
    g_autofree char *state = text_of(disk, "state");
    g_autofree char *age = units_format_duration((int64_t)seconds * SECOND);
    g_autofree char *control = text_of(disk, "control");

    printf(LABEL "%s: %s for %s, %" PRIu64 " spin-up%s\n", "Disk", device, state, age, spin_ups,
           cli_plural(spin_ups));
    if (flag_of(disk, "ignores_standby"))
        printf(LABEL "it did not stop when it was last told to; see the log\n", "");
    if (strcmp(control, "external") == 0)
        printf(LABEL "left alone while asleep, but stopping it takes hd-idle or its own timer\n",
               "");
}

static void print_flash(json_object *flash)
{
    g_autofree char *path = text_of(flash, "path");
    g_autofree char *used = size_of(flash, "used");
    g_autofree char *size = size_of(flash, "size");

    if (flag_of(flash, "present"))
        printf(LABEL "%s: %s of %s used\n", "Flash", path, used, size);
    else
        printf(LABEL "none%s\n", "Flash",
               flag_of(flash, "awaited") ? "; put it back to complete the files below" : "");
}

static void print_ram(json_object *ram)
{
    g_autofree char *used = size_of(ram, "used");
    g_autofree char *size = size_of(ram, "size");

    printf(LABEL "%s of %s used\n", "RAM", used, size);
}

static void print_reads(json_object *status)
{
    uint64_t hits = cli_count(status, "hits");
    uint64_t misses = cli_count(status, "misses");
    g_autofree char *cached = size_of(status, "cached_bytes");
    g_autofree char *policy = text_of(status, "policy");

    printf(LABEL "%s of file data, policy %s\n", "Cached", cached, policy);
    printf(LABEL "%" PRIu64 " hit%s, %" PRIu64 " miss%s", "Reads", hits, cli_plural(hits), misses,
           misses == 1 ? "" : "es");
    if (hits || misses)
        printf(" (%.1f%% hits)", 100 * (double)hits / ((double)hits + (double)misses));
    putchar('\n');
}

static void print_writes(json_object *status)
{
    uint64_t changes = cli_count(status, "pending_changes");
    g_autofree char *mode = text_of(status, "write_mode");
    g_autofree char *dirty = size_of(status, "dirty_bytes");

    printf(LABEL "write-%s; ", "Writes", mode);
    if (changes || cli_count(status, "dirty_bytes"))
        printf("%" PRIu64 " change%s (%s) not yet on the disk\n", changes, cli_plural(changes),
               dirty);
    else
        puts("the disk holds everything");
}

static void print_problems(const char *label, uint64_t count, json_object *problems,
                           const char *joint, const char *detail_name)
{
    size_t shown = length_of(problems);

    if (count > 0)
        printf(LABEL "%" PRIu64 "%s\n", label, count,
               shown ? "" : " (root and the user who mounted it can see the paths)");
    for (size_t i = 0; i < shown; i++) {
        json_object *problem = json_object_array_get_idx(problems, i);
        g_autofree char *path = text_of(problem, "path");
        g_autofree char *detail = text_of(problem, detail_name);

        printf(LABEL "%s%s%s\n", "", path, joint, detail);
    }
}

static void print_for_people(json_object *status)
{
    json_object *disks = json_object_object_get(status, "disks");

    print_source(status);
    for (size_t i = 0; i < length_of(disks); i++)
        print_disk(json_object_array_get_idx(disks, i));
    print_flash(json_object_object_get(status, "flash"));
    print_ram(json_object_object_get(status, "ram"));
    print_reads(status);
    print_writes(status);
    print_problems("Refused", cli_count(status, "refused_count"),
                   json_object_object_get(status, "refused"), ": ", "reason");
    print_problems("Conflicts", cli_count(status, "conflict_count"),
                   json_object_object_get(status, "conflicts"), ": the other version is ", "other");
}

static int run_status(const struct cli_arguments *arguments)
{
    g_autoptr(json_object) status = NULL;

    if (cli_ask(arguments->operands[0], CONTROL_STATUS, &status) != EXIT_SUCCESS)
        return EXIT_FAILURE;
    if (arguments->flags[FLAG_JSON])
        puts(json_object_to_json_string_ext(status, JSON_C_TO_STRING_PRETTY |
                                                        JSON_C_TO_STRING_SPACED |
                                                        JSON_C_TO_STRING_NOSLASHESCAPE));
    else
        print_for_people(status);
    return EXIT_SUCCESS;
}

const struct subcommand status_subcommand = {
    .name = "status",
    .summary = "Show the state of the disk and the cache, without waking the disk",
    .operand = "MOUNT",
    .flags = {[FLAG_JSON] = {"--json", "print one JSON object; exces(1) lists its fields"}},
    .run = run_status,
};
