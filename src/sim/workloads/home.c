/* Workloads of our own. */
#include "sim/workloads/builtin.h"
#include "sim/workloads/programs.h"

#define DAYS (24 * HOURS)

#define ALBUMS       40
#define TRACKS       10
#define MUSIC_RATE   40e3
#define EPISODES     12
#define VIDEO_RATE   350e3
#define PHOTO_FOLDER 60

struct home {
    struct files albums[ALBUMS];
    struct files series;
    struct files documents;
    struct files library; /* a media server's database and thumbnails */
    struct files newest_photos;
    unsigned watched;
};

static void start_between(struct script *script, int day, int64_t earliest, int64_t latest)
{
    script->now = day * DAYS + script_between(script, earliest, latest);
}

static void browse(struct script *script, struct files files, int count, int64_t longest_look)
{
    for (int i = 0; i < count; i++) {
        script_read_all(script, script_popular(script, files));
        script->now += script_between(script, 0, longest_look);
    }
}

static void listen(struct script *script, struct home *home)
{
    browse(script, home->library, 10, 2 * SECOND);
    run_player(script, home->albums[script_popular(script, (struct files){0, ALBUMS})], MUSIC_RATE);
}

static void work(struct script *script, struct home *home)
{
    for (int i = 0; i < 12; i++) {
        uint64_t document = script_popular(script, home->documents);

        script_read_all(script, document);
        script->now += script_between(script, MINUTES, 15 * MINUTES);
        if (i % 3 == 0) {
            script_write(script, document, 0, script_size(script, document));
            script_sync(script, 0);
        }
    }
}

static void watch(struct script *script, struct home *home, bool is_film)
{
    browse(script, home->library, 40, 2 * SECOND);
    run_player(script,
               is_film ? script_series(script, 0, 1, 2300 * MB)
                       : (struct files){home->series.first + home->watched++, 1},
               VIDEO_RATE);
}

static void import_photos(struct script *script, struct home *home)
{
    home->newest_photos = (struct files){script->files->len + 1, PHOTO_FOLDER};
    for (int i = 0; i < PHOTO_FOLDER; i++, script->now += SECOND)
        script_create(script, 0, 4 * MB);
}

static void live_a_day(struct script *script, struct home *home, int day)
{
    bool is_weekend = day >= 5;

    start_between(script, day, 7 * HOURS, 8 * HOURS);
    listen(script, home);
    start_between(script, day, 10 * HOURS, 14 * HOURS);
    if (is_weekend)
        browse(script, home->newest_photos, 40, 10 * SECOND);
    else
        work(script, home);
    start_between(script, day, 17 * HOURS, 18 * HOURS);
    if (day == 2 || day == 5)
        import_photos(script, home);
    listen(script, home);
    start_between(script, day, 20 * HOURS, 21 * HOURS);
    watch(script, home, is_weekend);
}

/* A 3.5" disk with the default settings, and an 8 GiB stick. */
void write_home_week(struct script *script)
{
    struct home home = {0};

    script_disk(script, 0, profile_default(), SPINDOWN_AUTO);
    script->memory = 512 * MIB;
    script->workload->cache_size = 8 * GIB;
    for (int i = 0; i < ALBUMS; i++)
        home.albums[i] = script_series(script, 0, TRACKS, 100 * MB);
    home.series = script_series(script, 0, EPISODES, EPISODES * 900 * MB);
    home.documents = script_tree(script, 0, 2000, 600 * MB);
    home.library = script_tree(script, 0, 1500, 90 * MB);
    uint64_t sensor_log = script_file(script, 0, 50 * MB);
    struct files archive = script_tree(script, 0, 3000, 12000 * MB);

    for (; script->now < 7 * DAYS; script->now += 5 * MINUTES) {
        script_append(script, sensor_log, 2 * KIB);
        script_sync(script, 0);
    }
    for (int day = 0; day < 7; day++)
        live_a_day(script, &home, day);
    /* The weekly backup. */
    script->now = 3 * DAYS + 3 * HOURS;
    run_reader(script, home.documents, MINUTES);
    run_reader(script, archive, 5 * MINUTES);
    script->now = 7 * DAYS;
}

void write_evening(struct script *script)
{
    const int64_t end = 10 * MINUTES;

    script_disk(script, 0, profile_find("hitachi-dk23da"), 20 * SECOND);
    script->workload->cache_size = 1700 * MIB;
    uint64_t log = script_file(script, 0, 32 * MIB);
    uint64_t note = script_file(script, 0, 12);

    for (script->now = 15 * SECOND; script->now < end; script->now += 15 * SECOND) {
        script_append(script, log, 37);
        script_sync(script, 0);
    }
    for (script->now = 50 * SECOND; script->now < end; script->now += 50 * SECOND) {
        uint64_t draft = script_create(script, 0, script_size(script, note) + 16);

        script_delete(script, note);
        note = draft;
    }
    script->now = 0;
    run_player(script, script_series(script, 0, 3, 600 * 240 * KIB), 240 * KIB);
}
