/* The EXCES paper's four workloads (6.2), on a laptop with 1 GB and a timeout of 5 s. */
#include "sim/workloads/builtin.h"
#include "sim/workloads/programs.h"

#define POSTMARK_FILES        5000
#define POSTMARK_TRANSACTIONS 60000
#define POSTMARK_TIME         (10 * MINUTES)

/* The system logs a line every minute or so, and runs a job every ten. */
static void set_up(struct script *script, int64_t duration)
{
    script_disk(script, 0, profile_find("hitachi-dk23da"), 5 * SECOND);
    script->memory = 512 * MIB;
    script->workload->ram_size = 16 * MIB;
    script->workload->cache_size = GIB;
    script->workload->base_watts = 22;
    uint64_t log = script_file(script, 0, 2 * MB);
    struct files jobs = script_tree(script, 0, 20, MB);

    for (; script->now < duration;
         script->now += script_between(script, 30 * SECOND, 90 * SECOND)) {
        script_append(script, log, 120);
        script_sync(script, 0);
    }
    for (script->now = 0; script->now < duration; script->now += 10 * MINUTES)
        run_reader(script, jobs, SECOND);
    script->now = 0;
}

static uint64_t save(struct script *script, uint64_t file)
{
    uint64_t saved = script_create(script, 0, script_size(script, file));

    script_sync(script, 0);
    script_delete(script, file);
    return saved;
}

void write_idle(struct script *script)
{
    set_up(script, HOURS);
    script->now = HOURS;
}

/* One full build; then a new file is typed and saved, and ten sources are built again. */
void write_developer(struct script *script)
{
    set_up(script, HOURS);
    struct kernel_tree tree = kernel_tree_create(script, 0);

    run_reader(script, script_tree(script, 0, 60, 25 * MB), 5 * SECOND);
    run_make(script, &tree);
    while (script->now < HOURS) {
        uint64_t edited = script_create(script, 0, 8 * KIB);

        for (int saves = 0; saves < 6; saves++) {
            script->now += script_between(script, 10 * SECOND, 50 * SECOND);
            edited = save(script, edited);
        }
        for (int i = 0; i < 10; i++)
            run_compiler(script, &tree, (unsigned)script_between(script, 0, KERNEL_SOURCES));
        run_linker(script, &tree);
    }
}

/* A writer, a spreadsheet and a drawing program take turns of four minutes. */
void write_office(struct script *script)
{
    set_up(script, HOURS);
    struct files suite = script_tree(script, 0, 200, 120 * MB);
    struct files programs[3];
    uint64_t documents[G_N_ELEMENTS(programs)];

    for (size_t i = 0; i < G_N_ELEMENTS(programs); i++) {
        programs[i] = script_tree(script, 0, 30, 25 * MB);
        documents[i] = script_file(script, 0, MB);
    }
    for (size_t turn = 0; script->now < HOURS; turn = (turn + 1) % G_N_ELEMENTS(programs)) {
        run_reader(script, suite, 10 * SECOND);
        run_reader(script, programs[turn], 3 * SECOND);
        script_read_all(script, documents[turn]);
        for (int saves = 0; saves < 2; saves++) {
            script->now += script_between(script, 90 * SECOND, 140 * SECOND);
            documents[turn] = save(script, documents[turn]);
        }
    }
}

static uint64_t postmark_size(struct script *script)
{
    return (uint64_t)script_between(script, 500, 10000);
}

/* Each transaction reads or appends to one file; every other one also replaces a file. */
void write_postmark(struct script *script)
{
    uint64_t files[POSTMARK_FILES];

    set_up(script, POSTMARK_TIME);
    for (int i = 0; i < POSTMARK_FILES; i++, script->now += MILLISECOND)
        files[i] = script_create(script, 0, postmark_size(script));
    for (int i = 0; i < POSTMARK_TRANSACTIONS; i++) {
        uint64_t used = files[script_between(script, 0, POSTMARK_FILES)];
        uint64_t *replaced = &files[script_between(script, 0, POSTMARK_FILES)];

        if (script_between(script, 0, 2) == 0)
            script_read_all(script, used);
        else
            script_append(script, used, postmark_size(script) / 4);
        if (i % 2 == 0) {
            script_delete(script, *replaced);
            *replaced = script_create(script, 0, postmark_size(script));
        }
        script->now += POSTMARK_TIME / POSTMARK_TRANSACTIONS;
    }
}
