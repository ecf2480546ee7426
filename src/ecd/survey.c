#include "ecd/survey.h"

#include <errno.h>

#include "base/log.h"
#include "ecd/blockdev.h"

struct survey {
    GArray *enrolments;
    GHashTable *verdicts; /* "ID MOUNT_KEY" to whether that mount bears that enrolment's mark */
};

static GHashTable *new_verdicts(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
}

struct survey *survey_create(GArray *enrolments)
{
    struct survey *survey = g_new(struct survey, 1);

    *survey = (struct survey){enrolments, new_verdicts()};
    return survey;
}

void survey_destroy(struct survey *survey)
{
    g_array_unref(survey->enrolments);
    g_hash_table_unref(survey->verdicts);
    g_free(survey);
}

/* Where the enrolment's directory would be in `mount`; NULL if a cache there could not be used. */
static char *place(const struct enrolment *enrolment, const GArray *mounts,
                   const struct mount_entry *mount)
{
    if (!mounts_path_is_within(enrolment->dir, mount->root))
        return NULL;
    g_autofree char *dir =
        g_build_filename(mount->path, enrolment->dir + strlen(mount->root), NULL);
    if (mounts_path_is_within(dir, enrolment->source_path) ||
        !blockdev_is_reached(mounts, mount, dir))
        return NULL;
    return g_steal_pointer(&dir);
}

static bool resembles(const struct enrolment *enrolment, const struct mount_entry *mount,
                      dev_t device)
{
    g_autofree char *uuid = *enrolment->uuid ? blockdev_known_uuid(device) : NULL;

    if (uuid)
        return g_str_equal(uuid, enrolment->uuid);
    g_autofree char *outline = blockdev_outline(mount);
    return g_str_equal(outline, enrolment->outline);
}

static bool bears_mark(const struct enrolment *enrolment, dev_t device, const char *dir)
{
    struct enrolment mark;
    int rc = enrolment_read_mark(dir, &mark);

    if (rc < 0 && rc != -ENOENT)
        log_warning("ignoring the enrolment in %s: %s", dir, enrolment_explain(rc));
    bool matches = rc == 0 && g_str_equal(mark.id, enrolment->id) &&
                   g_str_equal(mark.source_identity, enrolment->source_identity);
    enrolment_clear(&mark);

    /* The directory may have been copied to another stick. */
    g_autofree char *uuid = matches && *enrolment->uuid ? blockdev_read_uuid(device) : NULL;
    return matches && (!uuid || g_str_equal(uuid, enrolment->uuid));
}

/* Notes its verdict in `verdicts`, and fills `sighting` if it returns true. */
static bool examine(const struct survey *survey, const struct enrolment *enrolment,
                    const GArray *mounts, const struct mount_entry *mount, GHashTable *verdicts,
                    struct sighting *sighting)
{
    dev_t device = blockdev_of(mount);
    g_autofree char *dir = device ? place(enrolment, mounts, mount) : NULL;

    if (!dir || blockdev_sectors(device) == 0 || !resembles(enrolment, mount, device))
        return false;
    g_autofree char *mount_key = blockdev_mount_key(mount);
    char *key = g_strjoin(" ", enrolment->id, mount_key, NULL);
    void *verdict;
    if (!g_hash_table_lookup_extended(survey->verdicts, key, NULL, &verdict))
        verdict = GINT_TO_POINTER(bears_mark(enrolment, device, dir));
    g_hash_table_insert(verdicts, key, verdict);
    if (verdict)
        *sighting = (struct sighting){g_strdup(enrolment->id), g_steal_pointer(&dir),
                                      g_steal_pointer(&mount_key), device};
    return verdict != NULL;
}

static void clear_sighting(void *element)
{
    struct sighting *sighting = element;

    g_free(sighting->enrolment_id);
    g_free(sighting->dir);
    g_free(sighting->mount_key);
}

GArray *survey_run(struct survey *survey, const GArray *mounts)
{
    GArray *sightings = g_array_new(FALSE, FALSE, sizeof(struct sighting));
    GHashTable *verdicts = new_verdicts();

    g_array_set_clear_func(sightings, clear_sighting);
    for (unsigned m = 0; m < mounts->len; m++) {
        for (unsigned e = 0; e < survey->enrolments->len; e++) {
            struct sighting sighting;

            if (examine(survey, &g_array_index(survey->enrolments, struct enrolment, e), mounts,
                        &g_array_index(mounts, struct mount_entry, m), verdicts, &sighting))
                g_array_append_val(sightings, sighting);
        }
    }
    g_hash_table_unref(survey->verdicts);
    survey->verdicts = verdicts;
    return sightings;
}
