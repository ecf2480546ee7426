#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"
#include "base/mounts.h"
#include "base/text.h"
#include "cli/enroll_flash.h"
#include "cli/unmounted.h"
#include "ecd/survey.h"

enum {
    FLAG_LIST,
    FLAG_REMOVE,
    FLAG_STATE
};

/* The udev rule goes by a copy of the enrolments in RAM, which this unit makes. */
static void tell_systemd(void)
{
    char *words[] = {"systemctl", "restart", "exces-enrolled.service", NULL};

    if (geteuid() == 0 && access("/run/systemd/system", F_OK) == 0)
        g_spawn_sync(NULL, words, NULL, G_SPAWN_SEARCH_PATH | G_SPAWN_STDERR_TO_DEV_NULL, NULL,
                     NULL, NULL, NULL, NULL, NULL);
}

static bool is_sighted(const GArray *sightings, const char *id)
{
    for (unsigned i = 0; i < sightings->len; i++)
        if (g_str_equal(g_array_index(sightings, struct sighting, i).enrolment_id, id))
            return true;
    return false;
}

static int list(const char *state_dir)
{
    g_autoptr(GArray) enrolments = enrolment_list(state_dir, NULL);
    g_autoptr(GArray) mounts = mounts_read();
    struct survey *survey = survey_create(g_array_ref(enrolments));
    g_autoptr(GArray) sightings = survey_run(survey, mounts);

    survey_destroy(survey);
    for (unsigned i = 0; i < enrolments->len; i++) {
        const struct enrolment *enrolment = &g_array_index(enrolments, struct enrolment, i);
        g_autofree char *uuid = text_escape(*enrolment->uuid ? enrolment->uuid : "-");
        g_autofree char *dir = text_escape(enrolment->dir);
        g_autofree char *source = text_escape(enrolment->source_path);

        printf("%s\t%s\t%s\t%s\t%s\t%s\n", enrolment->id, uuid,
               is_sighted(sightings, enrolment->id) ? "mounted" : "absent",
               enrolment_is_claimed(state_dir, enrolment, NULL) ? "claimed" : "clean", dir, source);
    }
    return 0;
}

static int refuse_if_claimed(const char *state_dir, const struct enrolment *enrolment,
                             struct error *error)
{
    int rc = enrolment_is_claimed(state_dir, enrolment, error);

    if (rc <= 0)
        return rc;
    return error_set(error, -EBUSY,
                     "this flash may hold changes that %s lacks; with the flash in place and that "
                     "SOURCE mounted, run 'exces eject' first, or give the changes up with 'exces "
                     "discard --lost'",
                     enrolment->source_path);
}

static int withdraw(const char *state_dir, const char *id, struct error *error)
{
    struct enrolment enrolment = {0};
    int rc = enrolment_is_id(id) ? enrolment_read(state_dir, id, &enrolment) : -ENOENT;

    if (rc == -ENOENT)
        return error_set(error, rc, "%s has no enrolment %s; 'exces enroll --list' shows the ids",
                         state_dir, id);
    if (rc < 0 && rc != -EBADMSG)
        return error_set(error, rc, "cannot remove the enrolment %s: %s", id,
                         enrolment_explain(rc));
    rc = rc == 0 ? refuse_if_claimed(state_dir, &enrolment, error) : 0;
    enrolment_clear(&enrolment);
    if (rc < 0)
        return rc;
    rc = enrolment_remove(state_dir, id);
    if (rc < 0)
        return error_set(error, rc, "cannot remove the enrolment %s: %s", id, strerror(-rc));
    tell_systemd();
    printf("Removed. Once the flash is out of use, " ENROLMENT_DIR_PREFIX
           "%s on it may be deleted.\n",
           id);
    return 0;
}

static int add(const char *state_dir, const char *flash_dir, const char *source,
               struct error *error)
{
    struct enrolment enrolment = {0};
    int rc = enroll_flash(state_dir, flash_dir, source, &enrolment, error);

    if (rc == 0) {
        g_autofree char *shown = text_escape(enrolment.source_path);

        tell_systemd();
        printf("Enrolled for %s as %s.\n", shown, enrolment.id);
    }
    enrolment_clear(&enrolment);
    return rc;
}

static int run_enroll(const struct cli_arguments *arguments)
{
    int modes = arguments->flags[FLAG_LIST] + arguments->flags[FLAG_REMOVE];
    struct error error;
    int rc;

    if (modes > 1 || arguments->operand_count != (modes ? 0 : 2))
        return cli_usage_error(&enroll_subcommand,
                               "enroll takes FLASH_DIR and SOURCE, or --list, or --remove ID");
    struct unmounted paths = unmounted_prepare(NULL, arguments->values[FLAG_STATE], NULL);
    const char *state_dir = paths.config.state_dir;
    if (arguments->flags[FLAG_LIST])
        rc = list(state_dir);
    else if (arguments->flags[FLAG_REMOVE])
        rc = withdraw(state_dir, arguments->values[FLAG_REMOVE], &error);
    else
        rc = add(state_dir, arguments->operands[0], arguments->operands[1], &error);
    return unmounted_finish(&paths, rc, &error);
}

const struct subcommand enroll_subcommand = {
    .name = "enroll",
    .summary = "Mark flash for a SOURCE, whose mount then uses it whenever it is there",
    .operand = "[FLASH_DIR SOURCE]",
    .counts_operands = true,
    .flags = {[FLAG_LIST] = {"--list", "print the enrolments; exces(1) names the columns"},
              [FLAG_REMOVE] = {"--remove", "forget an enrolment, leaving the flash as it is", "ID"},
              [FLAG_STATE] = {"--state", "the state directory that the mount uses", "DIR"}},
    .run = run_enroll,
};
