/* SmartSaver's two cases (5.2 to 5.4): 64 MB of memory and a 128 MB stick. */
#include "sim/workloads/builtin.h"
#include "sim/workloads/programs.h"

#define BETWEEN_STAGES (30 * SECOND)
#define FILM_RATE      220e3

static void set_up(struct script *script)
{
    script_disk(script, 0, profile_find("hitachi-dk23da"), 20 * SECOND);
    script->memory = 60 * MIB;
    script->workload->ram_size = 4 * MIB;
    script->workload->cache_size = 128 * MIB;
}

void write_programming(struct script *script)
{
    set_up(script);
    struct kernel_tree kernel = kernel_tree_create(script, 0);
    struct files searched = grep_tree_create(script, 0);

    for (int round = 0; round < 3; round++) {
        run_make(script, &kernel);
        script->now += BETWEEN_STAGES;
        run_reader(script, searched, GREP_TIME);
        script->now += BETWEEN_STAGES;
        if (round == 0)
            run_xmms(script, 0);
        if (round == 1)
            run_reader(script, script_tree(script, 0, 12669, 191 * MB), 300 * SECOND);
        script->now += round < 2 ? BETWEEN_STAGES : 0;
    }
}

/* It starts, a dozen messages are read and marked, and then every folder is searched. */
static void run_thunderbird(struct script *script)
{
    struct files program = script_tree(script, 0, 277, 28 * MB);
    struct files folders = script_series(script, 0, 6, 160 * MB);

    run_reader(script, program, 10 * SECOND);
    for (int message = 0; message < 12; message++) {
        uint64_t folder = script_popular(script, folders);
        uint64_t offset = (uint64_t)script_between(script, 0, 26 * (int64_t)MB);

        script_read(script, folder, offset, 200 * KIB);
        script_write(script, folder, offset, 100);
        script->now += script_between(script, 10 * SECOND, 60 * SECOND);
    }
    run_reader(script, folders, 60 * SECOND);
}

/* scp sends all its 288 MB in 36 s, and ftp what it can while the film lasts. */
static void run_film_beside(struct script *script, double sending_rate)
{
    uint64_t sent = script_file(script, 0, 288 * MB);
    int64_t start = script->now;

    run_reader(script, script_tree(script, 0, 89, 700 * MB / 1000), 2 * SECOND);
    run_player(script, script_series(script, 0, 1, 76 * MB), FILM_RATE);
    int64_t end = script->now;
    script->now = start;
    script_stream(script, sent, 0,
                  MIN(288 * MB, (uint64_t)(sending_rate * (double)(end - start) / SECOND)),
                  sending_rate);
    script->now = end;
}

void write_networking(struct script *script)
{
    set_up(script);
    run_thunderbird(script);
    script->now += BETWEEN_STAGES;
    run_film_beside(script, 8e6);
    script->now += BETWEEN_STAGES;
    run_film_beside(script, 20e3);
}
