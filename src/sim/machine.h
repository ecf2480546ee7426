/*
 * The simulator's stand-in for the engine. It moves no data, and asks src/policy what the engine
 * would ask, in the same order. Its parts, each calling only those below it:
 *
 *   sim.c       the clock
 *   requests.c  the trace's lines          bursts.c  each disk's epochs
 *   filler.c    prefetching and plans
 *   changes.c   what the disks lack, and drains
 *   machine.c   disks, files and what is cached
 */
#ifndef EXCES_SIM_MACHINE_H
#define EXCES_SIM_MACHINE_H

#include "policy/ghost.h"
#include "policy/inflow.h"
#include "policy/lookout.h"
#include "policy/steward.h"
#include "policy/wear.h"
#include "sim/platter.h"
#include "store/ram.h"

struct sim_disk {
    unsigned tag;
    const struct trace_disk *settings;
    struct platter platter;
    struct spindown *spindown;
    int64_t last_demand;
    bool woke;

    struct lookout lookout;
    int64_t look_at;
    int64_t asked_at; /* for a plan of prefetching */
    bool wants_ahead;
    int64_t prepared_at;   /* when the end of the burst was last given a head start */
    uint64_t awaited_fill; /* the plan that ends this burst; 0 before it is asked for */

    GHashTable *dirty_files;
    bool is_direct; /* what is dirty waits in the kernel, and not in the journal */
    int64_t direct_until;
    int64_t dirty_since; /* or NEVER */
    int64_t drained_at;
    int64_t aged_at; /* when the age of changes was last considered */
    uint64_t dirty_bytes;
    uint64_t logged_bytes;   /* the journal's size, with what has been overwritten */
    uint64_t unsynced_bytes; /* what an fsync would wait for */
    int64_t unsynced_since;
    uint64_t last_written; /* the file */
    struct inflow inflow;
};

struct sim_file {
    uint64_t number;
    struct sim_disk *disk;
    uint64_t size;
    uint64_t floor;     /* up to here the disk has the bytes that are not dirty */
    GTree *dirty;       /* of struct dirty_extent, or NULL */
    GArray *successors; /* the trace's, or NULL */
};

struct machine {
    const struct sim_setup *setup;
    struct sim_result result;
    int64_t now;
    bool is_bare;
    GPtrArray *disks;
    GHashTable *files;

    struct steward *steward;
    struct ram *ram;
    GTree *on_flash; /* struct extent_key -> its cost */
    uint64_t flash_cost;
    uint64_t journal_limit;
    uint64_t names; /* in the catalog */
    struct wear wear;
    struct ghost recent; /* what the kernel still has of the disks' files */

    struct {
        int64_t free_at;
        struct sim_disk *ahead_for; /* NULL unless it is prefetching */
        GArray *items;
        unsigned next_item;
        unsigned fetched;
        bool wanted;
        unsigned plans; /* made in this run; 0 between runs */
        struct policy_plan plan;
        unsigned next_incoming;
        unsigned next_outgoing;
        bool found_dead;
        uint64_t begun;
        uint64_t ended;
    } fill;
};

/* machine.c */
void machine_init(struct machine *machine, const struct workload *workload,
                  const struct sim_setup *setup);
void machine_clear(struct machine *machine);
bool machine_has_flash(const struct machine *machine);
struct sim_disk *machine_disk(const struct machine *machine, uint64_t tag);
struct sim_file *machine_file(const struct machine *machine, uint64_t number); /* or NULL */
struct prefetch_file machine_describe(const struct sim_file *file);
struct prefetch_view machine_view(struct machine *machine, const struct sim_disk *disk);

/* Divides the flash as the policy's rules ask. */
void machine_share_flash(struct machine *machine);

/* Starts the disk if need be; and, for a demand that lasts `until`, restarts its timeout. */
void machine_wake(struct machine *machine, struct sim_disk *disk);
void machine_demand(struct machine *machine, struct sim_disk *disk, int64_t until);

/* These count the bytes, and return how long they take. */
int64_t machine_read_flash(struct machine *machine, uint64_t bytes);
int64_t machine_write_flash(struct machine *machine, uint64_t bytes);
bool machine_may_cache(struct machine *machine);
bool machine_may_journal(struct machine *machine);

/* The bytes of the extent that the disk holds. */
uint64_t machine_clean_length(const struct sim_file *file, uint64_t index);
bool machine_is_on_flash(const struct machine *machine, struct extent_key key);
bool machine_has_room(const struct machine *machine, uint64_t length);
void machine_store(struct machine *machine, struct extent_key key, uint64_t length);
void machine_evict(struct machine *machine, struct extent_key key);
void machine_put_in_ram(struct machine *machine, struct extent_key key, uint64_t length,
                        enum hold_kind hold);

/* The extent has passed between the daemon and the disk, so copying it soon needs no transfer. */
void machine_note_recent(struct machine *machine, struct extent_key key, uint64_t length);

/* Takes a file's extents in [first, end) off flash. */
void machine_drop(struct machine *machine, uint64_t file, uint64_t first, uint64_t end,
                  void (*tell)(struct tier *, struct extent_key));

/* changes.c. Those that return a time return when the request ends. */
int64_t changes_write(struct machine *machine, struct sim_file *file, uint64_t offset,
                      uint64_t length);
int64_t changes_note_name(struct machine *machine, struct sim_disk *disk);
int64_t changes_sync(struct machine *machine, struct sim_disk *disk);
void changes_resize(struct machine *machine, struct sim_file *file, uint64_t size);
void changes_forget(struct machine *machine, struct sim_file *file);
void changes_drain(struct machine *machine, struct sim_disk *disk);
bool changes_drain_in_burst(const struct machine *machine, const struct sim_disk *disk);

/* Whether [start, end) of the extent has been written; with an empty range, whether any has. */
bool changes_cover(const struct sim_file *file, uint64_t index, uint64_t start, uint64_t end);

/* filler.c. Does one thing; false if there is none. */
bool filler_step(struct machine *machine);

/* bursts.c. Does one thing; false if there is none before `*next`, which it may lower. */
bool bursts_step(struct machine *machine, struct sim_disk *disk, int64_t *next);

/* requests.c. Returns when the request ends. */
int64_t requests_serve(struct machine *machine, const struct trace_line *line);

#endif
