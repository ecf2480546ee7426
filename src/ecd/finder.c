#include "ecd/finder.h"

#include <errno.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/thread.h"
#include "ecd/blockdev.h"
#include "ecd/cache_dir.h"
#include "ecd/events.h"
#include "ecd/survey.h"

#define NO_MOUNT UINT64_MAX

/* What has become of one mount of enrolled flash. One that is in no table has yet to be offered. */
enum offer {
    OFFER_MADE = 1,
    OFFER_TAKEN, /* stays so after an eject, until the flash is mounted anew */
};

struct followed {
    char *mount_key; /* NULL: nothing is followed */
    uint64_t mount_id;
    dev_t filesystem;
    dev_t device; /* 0 if the filesystem lies on none */
    uint64_t sequence;
};

struct finder {
    char *state_dir;
    char *source_identity;
    char *claimed_id; /* the enrolment that the claim named at start-up, or NULL */
    struct events *events;
    struct finder_listener listener;
    pthread_t thread;
    bool started;
    atomic_bool stopping;

    pthread_mutex_t survey_lock; /* held across reads from flash */
    struct survey *survey;

    pthread_mutex_t lock; /* for the rest; never held across I/O to a device */
    struct followed followed;
    GHashTable *offers; /* mount key to enum offer */
};

static GHashTable *new_offers(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
}

static enum offer get_offer(GHashTable *offers, const char *mount_key)
{
    return GPOINTER_TO_UINT(g_hash_table_lookup(offers, mount_key));
}

static void set_offer(GHashTable *offers, const char *mount_key, enum offer offer)
{
    g_hash_table_insert(offers, g_strdup(mount_key), GUINT_TO_POINTER(offer));
}

struct finder *finder_create(const char *state_dir, const char *source_identity, bool seeks)
{
    struct finder *finder = g_new0(struct finder, 1);

    finder->state_dir = g_strdup(state_dir);
    finder->source_identity = g_strdup(source_identity);
    finder->offers = new_offers();
    pthread_mutex_init(&finder->survey_lock, NULL);
    pthread_mutex_init(&finder->lock, NULL);
    /* Before anything is read, so that no change falls between reading and watching. */
    finder->events = events_open(seeks ? state_dir : NULL);

    GArray *enrolments = seeks ? enrolment_list(state_dir, source_identity)
                               : g_array_new(FALSE, FALSE, sizeof(struct enrolment));
    for (unsigned i = 0; i < enrolments->len && !finder->claimed_id; i++) {
        const struct enrolment *enrolment = &g_array_index(enrolments, struct enrolment, i);

        if (enrolment_is_claimed(state_dir, enrolment, NULL) > 0)
            finder->claimed_id = g_strdup(enrolment->id);
    }
    finder->survey = survey_create(enrolments);
    return finder;
}

void finder_destroy(struct finder *finder)
{
    if (finder->started) {
        finder->stopping = true;
        events_interrupt(finder->events);
        pthread_join(finder->thread, NULL);
    }
    events_close(finder->events);
    survey_destroy(finder->survey);
    pthread_mutex_destroy(&finder->survey_lock);
    pthread_mutex_destroy(&finder->lock);
    g_hash_table_unref(finder->offers);
    g_free(finder->followed.mount_key);
    g_free(finder->claimed_id);
    g_free(finder->source_identity);
    g_free(finder->state_dir);
    g_free(finder);
}

static GArray *look_around(struct finder *finder)
{
    g_autoptr(GArray) mounts = mounts_read();

    pthread_mutex_lock(&finder->survey_lock);
    GArray *sightings = survey_run(finder->survey, mounts);
    pthread_mutex_unlock(&finder->survey_lock);
    return sightings;
}

char *finder_look(struct finder *finder)
{
    g_autoptr(GArray) sightings = look_around(finder);
    const char *dir = NULL;

    for (unsigned i = 0; i < sightings->len; i++) {
        const struct sighting *sighting = &g_array_index(sightings, struct sighting, i);

        if (!dir || g_strcmp0(sighting->enrolment_id, finder->claimed_id) == 0)
            dir = sighting->dir;
    }
    return g_strdup(dir);
}

/* If the flash went before it was followed, its path now leads into the filesystem beneath. */
static bool cache_is_missing(const char *dir)
{
    g_autofree char *path = g_build_filename(dir, CACHE_DIR_NAME, NULL);

    return access(path, F_OK) < 0 && errno == ENOENT;
}

void finder_follow(struct finder *finder, const char *dir)
{
    g_autoptr(GArray) mounts = dir ? mounts_read() : NULL;
    const struct mount_entry *mount = dir ? mounts_find(mounts, dir) : NULL;
    struct followed followed = {0};

    if (mount && cache_is_missing(dir)) {
        followed = (struct followed){.mount_key = g_strdup(""), .mount_id = NO_MOUNT};
    } else if (mount) {
        dev_t device = blockdev_of(mount);

        followed = (struct followed){device ? blockdev_mount_key(mount) : g_strdup(""), mount->id,
                                     mount->device, device, blockdev_sequence(device)};
    }
    pthread_mutex_lock(&finder->lock);
    g_free(finder->followed.mount_key);
    finder->followed = followed;
    if (mount)
        set_offer(finder->offers, followed.mount_key, OFFER_TAKEN);
    pthread_mutex_unlock(&finder->lock);
    /* It may have gone already. */
    events_interrupt(finder->events);
}

static bool device_has_gone(const struct followed *followed, const GArray *removals)
{
    for (unsigned i = 0; i < removals->len; i++) {
        const struct removal *removal = &g_array_index(removals, struct removal, i);

        if (removal->device == followed->device &&
            (removal->sequence == 0 || removal->sequence == followed->sequence))
            return true;
    }
    /* A card reader stays when its card goes, and a uevent may be lost in a flood. */
    return blockdev_sectors(followed->device) == 0 ||
           blockdev_sequence(followed->device) != followed->sequence;
}

static bool mount_has_gone(const struct followed *followed)
{
    g_autoptr(GArray) mounts = mounts_read();

    for (unsigned i = 0; i < mounts->len; i++) {
        const struct mount_entry *mount = &g_array_index(mounts, struct mount_entry, i);

        if (mount->id == followed->mount_id && mount->device == followed->filesystem)
            return false;
    }
    /* An empty table is one that could not be read. */
    return mounts->len > 0;
}

static gboolean was_declined(void *key G_GNUC_UNUSED, void *offer, void *data G_GNUC_UNUSED)
{
    return GPOINTER_TO_UINT(offer) == OFFER_MADE;
}

static void check_followed(struct finder *finder, const GArray *removals)
{
    struct followed *followed = &finder->followed;

    pthread_mutex_lock(&finder->lock);
    bool vanished =
        followed->mount_key &&
        (mount_has_gone(followed) || (followed->device && device_has_gone(followed, removals)));
    if (vanished) {
        g_free(followed->mount_key);
        *followed = (struct followed){0};
        g_hash_table_foreach_remove(finder->offers, was_declined, NULL);
    }
    pthread_mutex_unlock(&finder->lock);
    if (vanished)
        finder->listener.vanished(finder->listener.context);
}

/* Brings the offers in line with what is mounted, and returns the next sighting to offer. */
static const struct sighting *choose(struct finder *finder, const GArray *sightings)
{
    GHashTable *offers = new_offers();
    const struct sighting *chosen = NULL;

    for (unsigned i = 0; i < sightings->len; i++) {
        const struct sighting *sighting = &g_array_index(sightings, struct sighting, i);
        enum offer offer = get_offer(finder->offers, sighting->mount_key);

        /* A second mount of the flash in use must not bring it back after an eject. */
        if (sighting->device == finder->followed.device)
            offer = OFFER_TAKEN;
        if (!offer && !chosen) {
            chosen = sighting;
            offer = OFFER_MADE;
        }
        if (offer)
            set_offer(offers, sighting->mount_key, offer);
        g_hash_table_remove(finder->offers, sighting->mount_key);
    }
    if (finder->followed.mount_key) {
        set_offer(offers, finder->followed.mount_key, OFFER_TAKEN);
        g_hash_table_remove(finder->offers, finder->followed.mount_key);
    }
    /* What is left has been unmounted. If that was ejected flash, another may now take its place.
     */
    g_hash_table_foreach_remove(finder->offers, was_declined, NULL);
    if (g_hash_table_size(finder->offers) > 0 && !chosen &&
        g_hash_table_foreach_remove(offers, was_declined, NULL) > 0)
        events_interrupt(finder->events);
    g_hash_table_unref(finder->offers);
    finder->offers = offers;
    return chosen;
}

/* One at a time, since the listener may take so long that anything has changed. */
static void offer_one(struct finder *finder)
{
    g_autoptr(GArray) sightings = look_around(finder);

    pthread_mutex_lock(&finder->lock);
    const struct sighting *chosen = choose(finder, sightings);
    pthread_mutex_unlock(&finder->lock);
    if (!chosen || finder->stopping)
        return;
    if (finder->listener.appeared(finder->listener.context, chosen->dir)) {
        pthread_mutex_lock(&finder->lock);
        set_offer(finder->offers, chosen->mount_key, OFFER_TAKEN);
        pthread_mutex_unlock(&finder->lock);
    }
    events_interrupt(finder->events);
}

static void reload_enrolments(struct finder *finder)
{
    struct survey *survey =
        survey_create(enrolment_list(finder->state_dir, finder->source_identity));

    pthread_mutex_lock(&finder->survey_lock);
    survey_destroy(finder->survey);
    finder->survey = survey;
    pthread_mutex_unlock(&finder->survey_lock);
}

static void *watch(void *argument)
{
    struct finder *finder = argument;

    for (;;) {
        g_autoptr(GArray) removals = g_array_new(FALSE, FALSE, sizeof(struct removal));

        if (events_wait(finder->events, removals))
            reload_enrolments(finder);
        if (finder->stopping)
            return NULL;
        check_followed(finder, removals);
        offer_one(finder);
    }
}

void finder_start(struct finder *finder, const struct finder_listener *listener)
{
    finder->listener = *listener;
    finder->started = true;
    events_interrupt(finder->events);
    thread_start(&finder->thread, "finder", watch, finder);
}
