#include <stdio.h>

#include "base/text.h"
#include "cli/cli.h"
#include "cli/doctor/exam.h"
#include "control/members.h"

enum {
    FLAG_JSON
};

static unsigned count_problems(const GArray *findings)
{
    unsigned count = 0;

    for (unsigned i = 0; i < findings->len; i++)
        count += g_array_index(findings, struct finding, i).fix != NULL;
    return count;
}

static void print_json(const GArray *findings)
{
    g_autoptr(json_object) object = json_object_new_object();
    json_object *problems = json_object_new_array();
    json_object *unchecked = json_object_new_array();

    for (unsigned i = 0; i < findings->len; i++) {
        const struct finding *finding = &g_array_index(findings, struct finding, i);
        json_object *entry = json_object_new_object();

        add_text(entry, "check", finding->check);
        add_text(entry, "text", finding->text);
        if (finding->fix) {
            add_text(entry, "fix", finding->fix);
            add_text(entry, "command", finding->command);
        }
        json_object_array_add(finding->fix ? problems : unchecked, entry);
    }
    json_object_object_add(object, "problems", problems);
    json_object_object_add(object, "unchecked", unchecked);
    reply_print(object, true);
}

static void print_line(const char *label, const char *bytes)
{
    g_autofree char *text = bytes ? text_escape(bytes) : NULL;

    if (text)
        printf("%s%s\n", label, text);
}

static void print_text(const GArray *findings)
{
    unsigned problems = count_problems(findings);

    for (unsigned i = 0; i < findings->len; i++) {
        const struct finding *finding = &g_array_index(findings, struct finding, i);

        if (!finding->fix)
            continue;
        print_line("Problem: ", finding->text);
        print_line("    ", finding->fix);
        print_line("    $ ", finding->command);
        putchar('\n');
    }
    for (unsigned i = 0; i < findings->len; i++)
        if (!g_array_index(findings, struct finding, i).fix)
            print_line("Not checked: ", g_array_index(findings, struct finding, i).text);
    if (problems > 0)
        printf("%u problem%s found.\n", problems, cli_plural(problems));
    else
        puts("Nothing found that would keep a disk up.");
}

static int run_doctor(const struct cli_arguments *arguments)
{
    g_autoptr(json_object) status = NULL;
    struct exam exam;

    if (cli_ask(arguments->operands[0], CONTROL_STATUS, &status) != EXIT_SUCCESS)
        return EXIT_FAILURE;
    exam_begin(&exam, status);
    examine_devices(&exam);
    examine_filesystems(&exam);
    examine_smartd(&exam);
    examine_updatedb(&exam);
    examine_open_files(&exam);
    if (arguments->flags[FLAG_JSON])
        print_json(exam.findings);
    else
        print_text(exam.findings);
    unsigned problems = count_problems(exam.findings);
    exam_end(&exam);
    return problems > 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct subcommand doctor_subcommand = {
    .name = "doctor",
    .summary = "Find what else keeps the disk up, and say how to fix it",
    .operand = "MOUNT",
    .flags = {[FLAG_JSON] = {"--json", "print one JSON object; exces(1) lists its fields"}},
    .run = run_doctor,
};
