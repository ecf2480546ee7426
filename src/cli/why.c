#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "base/units.h"
#include "cli/blame.h"
#include "cli/cli.h"
#include "control/members.h"
#include "control/spell_json.h"

#define OFFENDERS_SHOWN 10
#define FOLLOW_WAIT_MS  20000

#define ROW "%-19s  %-7s %-26s  %-18s  %s\n"

enum {
    FLAG_JSON,
    FLAG_FOLLOW,
};

static void add_remedy(json_object *object, const struct offender *offender)
{
    add_text(object, "reason", blame_reason(offender->cause));
    add_text(object, "remedy", offender->advice);
    add_text(object, "command", offender->command);
}

static json_object *describe_wake(const struct past *past, const struct spell *wake)
{
    json_object *object = spell_json_format(wake);
    g_autofree char *time = past_format_date(wake->date, "%Y-%m-%dT%H:%M:%S%:z");
    g_autoptr(GArray) blamed = blame_one(past, wake);

    add_text(object, "time", time);
    add_remedy(object, &g_array_index(blamed, struct offender, 0));
    return object;
}

static json_object *describe_offender(const struct offender *offender)
{
    json_object *object = json_object_new_object();
    json_object *paths = json_object_new_array();

    for (unsigned i = 0; i < offender->paths->len; i++)
        json_object_array_add(paths, protocol_new_bytes(offender->paths->pdata[i]));
    add_text(object, "cause", cause_name(offender->cause));
    add_bytes(object, "process", offender->process);
    add_count(object, "count", offender->count);
    add_number(object, "awake_seconds", (double)offender->awake / SECOND);
    json_object_object_add(object, "paths", paths);
    add_remedy(object, offender);
    return object;
}

static void print_json(const struct past *past)
{
    g_autoptr(json_object) object = json_object_new_object();
    g_autoptr(GArray) blamed = blame_all(past);
    json_object *wakes = json_object_new_array();
    json_object *offenders = json_object_new_array();

    for (unsigned i = 0; i < past->wakes->len; i++)
        json_object_array_add(wakes, describe_wake(past, past->wakes->pdata[i]));
    for (unsigned i = 0; i < blamed->len; i++)
        json_object_array_add(offenders,
                              describe_offender(&g_array_index(blamed, struct offender, i)));
    add_bytes(object, "mountpoint", past->mountpoint);
    add_flag(object, "complete", past->is_complete);
    json_object_object_add(object, "wakes", wakes);
    json_object_object_add(object, "offenders", offenders);
    reply_print(object, true);
}

static void print_heading(void)
{
    printf(ROW, "TIME", "DISK", "REASON", "PROCESS", "REQUEST");
}

static void print_wake(const struct past *past, const struct spell *wake)
{
    g_autofree char *time = past_format_date(wake->date, PAST_DATE);
    g_autofree char *device = text_escape(wake->device);
    g_autofree char *process = past_describe_process(wake);
    g_autofree char *request = past_describe_request(past, wake);

    printf(ROW, time, device, blame_reason(wake->cause), process, request);
}

static void print_remedy(const struct offender *offender)
{
    printf("    %s\n", offender->advice);
    if (offender->command)
        printf("    $ %s\n", offender->command);
}

static void print_text(const struct past *past)
{
    const GPtrArray *spells = past->history->spells;
    g_autoptr(GArray) offenders = blame_all(past);
    g_autofree char *since = past_format_date(
        spells->len > 0 ? ((const struct spell *)spells->pdata[0])->date : 0, PAST_DATE);

    if (past->wakes->len == 0) {
        printf("No spin-up since %s.\n", since);
        return;
    }
    print_heading();
    for (unsigned i = 0; i < past->wakes->len; i++)
        print_wake(past, past->wakes->pdata[i]);
    printf("\n%u spin-up%s since %s. The worst offenders:\n", past->wakes->len,
           cli_plural(past->wakes->len), since);
    for (unsigned i = 0; i < MIN(offenders->len, OFFENDERS_SHOWN); i++) {
        const struct offender *offender = &g_array_index(offenders, struct offender, i);
        g_autofree char *summary = blame_describe(offender);

        printf("\n%s\n", summary);
        print_remedy(offender);
    }
    if (!past->is_complete)
        puts("\nOther users' processes and paths are shown to root and the user who mounted it.");
}

/* The remedies of those that came earlier would bury the list. */
static void print_news(const struct past *past, bool as_json, bool with_remedies)
{
    for (unsigned i = 0; i < past->wakes->len; i++) {
        const struct spell *wake = past->wakes->pdata[i];
        g_autoptr(json_object) object = as_json ? describe_wake(past, wake) : NULL;
        g_autoptr(GArray) blamed = !as_json && with_remedies ? blame_one(past, wake) : NULL;

        if (object)
            reply_print(object, false);
        else
            print_wake(past, wake);
        if (blamed)
            print_remedy(&g_array_index(blamed, struct offender, 0));
    }
}

/* Ends only with a failure, such as the mount going away. */
static int follow(connection *mount, bool as_json)
{
    for (uint64_t seen = 0;;) {
        struct past *past = past_fetch(mount, seen, FOLLOW_WAIT_MS);

        if (!past)
            return EXIT_FAILURE;
        if (seen == 0 && !as_json)
            print_heading();
        print_news(past, as_json, seen > 0);
        seen = MAX(seen, history_last_id(past->history));
        bool had_news = past->history->spells->len > 0;
        past_free(past);
        if (fflush(stdout) != 0)
            return EXIT_FAILURE;
        /* The daemon waits for news only on behalf of those that it trusts. */
        if (!had_news)
            sleep(1);
    }
}

static int run_why(const struct cli_arguments *arguments)
{
    g_auto(connection) mount = {0};

    if (!reply_connect(arguments->operands[0], &mount))
        return EXIT_FAILURE;
    if (arguments->flags[FLAG_FOLLOW])
        return follow(&mount, arguments->flags[FLAG_JSON]);

    struct past *past = past_fetch(&mount, 0, 0);
    if (!past)
        return EXIT_FAILURE;
    if (arguments->flags[FLAG_JSON])
        print_json(past);
    else
        print_text(past);
    past_free(past);
    return EXIT_SUCCESS;
}

const struct subcommand why_subcommand = {
    .name = "why",
    .summary = "Show what woke the disk, and what would prevent it",
    .operand = "MOUNT",
    .flags = {[FLAG_JSON] = {"--json", "print JSON; exces(1) lists its fields"},
              [FLAG_FOLLOW] = {"--follow", "go on to print each spin-up as it happens"}},
    .run = run_why,
};
