/* Programs that several of the papers ran, with the sizes that SmartSaver's table 2 gives. */
#ifndef EXCES_SIM_WORKLOADS_PROGRAMS_H
#define EXCES_SIM_WORKLOADS_PROGRAMS_H

#include "sim/workloads/script.h"

#define KERNEL_SOURCES 680
#define MAKE_TIME      (760 * SECOND)

/* 2,579 files and 72.5 MB, once it is built. */
struct kernel_tree {
    unsigned disk;
    struct files sources;
    struct files headers;
    uint64_t objects[KERNEL_SOURCES]; /* 0 until built */
};

struct kernel_tree kernel_tree_create(struct script *script, unsigned disk);

/* Reads one source and its headers, and replaces its object. */
void run_compiler(struct script *script, struct kernel_tree *tree, unsigned source);
void run_linker(struct script *script, const struct kernel_tree *tree);

/* The whole tree, in MAKE_TIME. */
void run_make(struct script *script, struct kernel_tree *tree);

/* Reads each file once, as grep and scp do, at an even rate. */
void run_reader(struct script *script, struct files files, int64_t duration);

/* 1,332 files and 50.4 MB. */
struct files grep_tree_create(struct script *script, unsigned disk);
#define GREP_TIME (30 * SECOND)

/* 116 files and 47.9 MB: its own, and twelve songs that play for 24 minutes. */
void run_xmms(struct script *script, unsigned disk);

/* Plays files in turn. */
void run_player(struct script *script, struct files files, double rate);

#endif
