#include "sim/workloads/programs.h"

#define HEADERS_A_SOURCE 20

struct kernel_tree kernel_tree_create(struct script *script, unsigned disk)
{
    struct kernel_tree tree = {.disk = disk};

    tree.sources = script_tree(script, disk, KERNEL_SOURCES, 27 * MB);
    tree.headers = script_tree(script, disk, 1219, 18500 * MB / 1000);
    return tree;
}

void run_compiler(struct script *script, struct kernel_tree *tree, unsigned source)
{
    uint64_t file = tree->sources.first + source;

    script_read_all(script, file);
    /* Two headers are its own, so that each one is used by some source. */
    for (unsigned i = 0; i < 2; i++)
        script_read_all(script, tree->headers.first + (2 * source + i) % tree->headers.count);
    for (unsigned i = 2; i < HEADERS_A_SOURCE; i++)
        script_read_all(script, script_popular(script, tree->headers));
    script->now += (MAKE_TIME - 10 * SECOND) / KERNEL_SOURCES;
    if (tree->objects[source])
        script_delete(script, tree->objects[source]);
    tree->objects[source] = script_create(script, tree->disk, script_size(script, file));
}

void run_linker(struct script *script, const struct kernel_tree *tree)
{
    for (unsigned i = 0; i < KERNEL_SOURCES; i++) {
        script_read_all(script, tree->objects[i]);
        script->now += 10 * SECOND / KERNEL_SOURCES;
    }
}

void run_make(struct script *script, struct kernel_tree *tree)
{
    for (unsigned i = 0; i < KERNEL_SOURCES; i++)
        run_compiler(script, tree, i);
    run_linker(script, tree);
}

void run_player(struct script *script, struct files files, double rate)
{
    for (uint64_t file = files.first; file < files.first + files.count; file++)
        script_stream(script, file, 0, script_size(script, file), rate);
}

void run_reader(struct script *script, struct files files, int64_t duration)
{
    uint64_t bytes = 0;

    for (unsigned i = 0; i < files.count; i++)
        bytes += script_size(script, files.first + i);
    run_player(script, files, (double)bytes * SECOND / (double)duration);
}

struct files grep_tree_create(struct script *script, unsigned disk)
{
    return script_tree(script, disk, 1332, 50400 * MB / 1000);
}

void run_xmms(struct script *script, unsigned disk)
{
    run_reader(script, script_tree(script, disk, 104, 1900 * MB / 1000), 3 * SECOND);
    run_player(script, script_series(script, disk, 12, 46 * MB), 32000);
}
