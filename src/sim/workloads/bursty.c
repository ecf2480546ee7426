/*
 * The four workloads of Papathanasiou and Scott (section 5), with the hints that their monitor
 * would have learned. The stick has the size of their largest memory.
 */
#include "sim/workloads/builtin.h"
#include "sim/workloads/programs.h"

#define MPEG_RATE     187500.0 /* 1.5 Mbit/s */
#define PLAYBACK_TIME ((int64_t)(152 * MB / MPEG_RATE) * SECOND)
#define SPEECH_TIME   (600 * SECOND)

static void set_up(struct script *script)
{
    script_disk(script, 0, profile_find("hitachi-dk23da"), 10 * SECOND);
    script->memory = 60 * MIB;
    script->workload->ram_size = 4 * MIB;
    script->workload->cache_size = 492 * MIB;
}

/* They are to be read in turn, and evenly, over `duration`. */
static void hint_in_turn(struct script *script, struct files files, int64_t duration)
{
    for (unsigned i = 0; i < files.count; i++)
        script_hint(script, files.first + i,
                    (struct hint){.pattern = HINT_SEQUENTIAL,
                                  .first_access = duration * i / files.count / 1000 * 1000,
                                  .last_access = duration * (i + 1) / files.count / 1000 * 1000});
}

void write_playback(struct script *script)
{
    set_up(script);
    struct files films = script_series(script, 0, 2, 152 * MB);

    hint_in_turn(script, films, PLAYBACK_TIME);
    run_player(script, films, MPEG_RATE);
}

void write_concurrent(struct script *script)
{
    write_playback(script);
    script->now = 0;
    struct files recordings = script_series(script, 0, 10, 626 * MB);
    double rate = 626.0 * MB * SECOND / (double)PLAYBACK_TIME;

    hint_in_turn(script, recordings, PLAYBACK_TIME);
    for (uint64_t wav = recordings.first; wav < recordings.first + recordings.count; wav++) {
        uint64_t mp3 = script_create(script, 0, 0);
        uint64_t size = script_size(script, wav);

        for (uint64_t at = 0; at < size; at += EXTENT_SIZE) {
            script_stream(script, wav, at, MIN(at + EXTENT_SIZE, size), rate);
            script_append(script, mp3, EXTENT_SIZE * 429 / 6260);
        }
    }
}

void write_make(struct script *script)
{
    set_up(script);
    struct kernel_tree tree = kernel_tree_create(script, 0);

    hint_in_turn(script, tree.sources, MAKE_TIME);
    for (unsigned i = 0; i < tree.headers.count; i++)
        script_hint(script, tree.headers.first + i,
                    (struct hint){.pattern = HINT_LOOP, .last_access = MAKE_TIME});
    run_make(script, &tree);
}

/* An utterance every five to ten seconds, each of which touches 20 places in the model. */
void write_speech(struct script *script)
{
    set_up(script);
    script->memory = 252 * MIB;
    uint64_t model = script_file(script, 0, 128 * MB);

    script_hint(script, model, (struct hint){.pattern = HINT_RANDOM, .last_access = SPEECH_TIME});
    while (script->now < SPEECH_TIME) {
        for (int i = 0; i < 20; i++) {
            script_read(script, model, (uint64_t)script_between(script, 0, 127 * (int64_t)MB),
                        4 * KIB);
            script->now += 100 * MILLISECOND;
        }
        script->now += script_between(script, 3 * SECOND, 8 * SECOND);
    }
}
