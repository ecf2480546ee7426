/* PS-BC's two cases (4.2 to 4.5). The cache under test is the memory itself: RAM, and no flash. */
#include "sim/workloads/builtin.h"
#include "sim/workloads/programs.h"

#define BETWEEN_STAGES (30 * SECOND)
#define SERVER_TIME    (1000 * SECOND)

enum {
    DISK,
    FLASH,
    REMOTE
};

static const struct profile flash_drive = {
    .active_watts = 0.37,
    .idle_watts = 0.0006,
    .standby_watts = 0.0006,
    .access_time = MILLISECOND,
    .transfer_rate = 12000000,
};

/* Its continuously aware mode stands for spinning, and its power-saving mode for standby. */
static const struct profile wireless_card = {
    .active_watts = 2.61,
    .idle_watts = 1.41,
    .standby_watts = 0.39,
    .spin_up_time = 400 * MILLISECOND,
    .spin_up_joules = 0.51,
    .spin_down_time = 410 * MILLISECOND,
    .spin_down_joules = 0.53,
    .access_time = 5 * MILLISECOND,
    .transfer_rate = 11000000 / 8,
};

static const struct profile flash_disk = {
    .active_watts = 2.0,
    .idle_watts = 1.75,
    .standby_watts = 1.75,
    .access_time = MILLISECOND / 10,
    .transfer_rate = 65000000,
};

static void run_make_stage(struct script *script, struct kernel_tree *tree)
{
    run_make(script, tree);
    script->now += BETWEEN_STAGES;
}

void write_mobile(struct script *script)
{
    script_disk(script, DISK, profile_find("hitachi-dk23da"), 20 * SECOND);
    script_disk(script, FLASH, &flash_drive, NEVER);
    script_disk(script, REMOTE, &wireless_card, 800 * MILLISECOND);
    script->workload->ram_size = 64 * MIB;
    struct kernel_tree on_disk = kernel_tree_create(script, DISK);
    struct kernel_tree on_flash = kernel_tree_create(script, FLASH);
    struct kernel_tree remote = kernel_tree_create(script, REMOTE);

    run_make_stage(script, &on_disk);
    run_make_stage(script, &on_flash);
    run_make_stage(script, &on_disk);
    run_reader(script, grep_tree_create(script, REMOTE), GREP_TIME);
    script->now += BETWEEN_STAGES;
    run_make_stage(script, &on_disk);
    int64_t start = script->now;
    run_xmms(script, DISK);
    script->now = start;
    run_make_stage(script, &remote);
    run_make(script, &remote);
}

/* 100 reads a second, anywhere in 16 GiB. */
static void run_search_engine(struct script *script)
{
    uint64_t index = script_file(script, FLASH, 16 * GIB);

    for (script->now = 0; script->now < SERVER_TIME;
         script->now += script_between(script, 0, 20 * MILLISECOND)) {
        uint64_t page = (uint64_t)script_between(script, 0, (int64_t)(16 * GIB / (16 * KIB)));

        script_read(script, index, page * 16 * KIB, 16 * KIB);
    }
}

/* 100 files a second, of which one in ten is written to. */
static void run_nfs(struct script *script)
{
    struct files files = script_tree(script, DISK, 30000, 2000 * MB);

    for (script->now = 0; script->now < SERVER_TIME;
         script->now += script_between(script, 0, 20 * MILLISECOND)) {
        uint64_t file = script_popular(script, files);

        if (script_between(script, 0, 10) == 0)
            script_write(script, file, 0, MIN(script_size(script, file), 8 * KIB));
        else
            script_read_all(script, file);
    }
}

void write_server(struct script *script)
{
    script_disk(script, DISK, profile_find("ultrastar-36z15"), 20 * SECOND);
    script_disk(script, FLASH, &flash_disk, NEVER);
    script->workload->ram_size = 256 * MIB;
    script->workload->base_watts = 218;
    run_search_engine(script);
    run_nfs(script);
}
