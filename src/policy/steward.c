#include "policy/steward.h"

#include "base/clock.h"
#include "policy/bulk.h"
#include "policy/energy.h"

/* What RAM is taken to accept each second. */
#define RAM_WRITE_RATE 32000000

/* A spent extent that is read again after this long was wanted after all. */
#define SPENT_GRACE (5 * SECOND)

static void free_bulk(void *bulk)
{
    bulk_clear(bulk);
    g_free(bulk);
}

struct steward *steward_create(const struct policy_config *config)
{
    struct steward *steward = g_new0(struct steward, 1);
    struct policy_config for_ram = *config;

    steward->prefetcher = prefetcher_create();
    steward->bulks = g_hash_table_new_full(NULL, NULL, NULL, free_bulk);
    tier_init(&steward->flash, config, steward->prefetcher);
    for_ram.name = steward_rules(steward)->ram_policy;
    tier_init(&steward->ram, &for_ram, steward->prefetcher);
    return steward;
}

void steward_destroy(struct steward *steward)
{
    tier_clear(&steward->flash);
    tier_clear(&steward->ram);
    prefetcher_destroy(steward->prefetcher);
    g_hash_table_unref(steward->bulks);
    g_free(steward);
}

void steward_describe_disk(struct steward *steward, unsigned disk,
                           const struct spindown_config *config)
{
    policy_describe_disk(steward->flash.policy, disk, config);
    policy_describe_disk(steward->ram.policy, disk, config);
}

const struct policy_rules *steward_rules(const struct steward *steward)
{
    return policy_rules(steward->flash.policy);
}

static struct bulk *bulk_of(struct steward *steward, unsigned disk)
{
    struct bulk *bulk = g_hash_table_lookup(steward->bulks, GUINT_TO_POINTER(disk));

    if (!bulk) {
        bulk = g_new0(struct bulk, 1);
        g_hash_table_insert(steward->bulks, GUINT_TO_POINTER(disk), bulk);
    }
    return bulk;
}

static struct tier *main_tier(struct steward *steward)
{
    return steward->flash.capacity > 0 ? &steward->flash : &steward->ram;
}

static struct policy_access access_to(struct prefetch_file file, uint64_t index)
{
    return (struct policy_access){
        {file.node, index}, extent_cost(file.size - index * EXTENT_SIZE), file.disk, false};
}

void steward_note_access(struct steward *steward, struct prefetch_file file, uint64_t offset,
                         uint64_t length, bool writes, int64_t now)
{
    struct tier *tier = main_tier(steward);
    bool filters = !writes && !steward_rules(steward)->admits_bulk;

    for (uint64_t index = offset / EXTENT_SIZE; index < extent_count(offset + length); index++) {
        struct policy_access access = access_to(file, index);

        access.writes = writes;
        if (filters && !tier_find_hold(tier, access.key) &&
            bulk_passes_over(bulk_of(steward, file.disk), tier->policy, tier->capacity, access,
                             now))
            continue;
        if (!tier_find_hold(tier, access.key))
            policy_note_access(tier->policy, access, now);
        /* In front of flash, RAM competes only for what passes through it. */
        if (tier != &steward->ram &&
            policy_standing(steward->ram.policy, access.key) == POLICY_STORED)
            policy_note_access(steward->ram.policy, access, now);
    }
}

bool steward_note_flash_miss(struct steward *steward, struct extent_key key, int64_t now)
{
    if (extent_key_equal(&steward->last_miss, &key))
        return false;
    steward->last_miss = key;
    policy_note_miss(steward->flash.policy, now);
    return policy_wants_reconfiguration(steward->flash.policy, now);
}

enum hold_kind steward_note_fetch(struct steward *steward, struct prefetch_file file,
                                  uint64_t index, int64_t latency, int64_t now)
{
    struct policy_fetch fetch = {.extent = access_to(file, index), .latency = latency};

    fetch.is_bulk = bulk_has_passed(bulk_of(steward, file.disk), fetch.extent.key);
    if (main_tier(steward) == &steward->flash) {
        policy_note_fetch(steward->flash.policy, fetch, now);
        if (!fetch.is_bulk && !tier_find_hold(&steward->ram, fetch.extent.key))
            policy_note_access(steward->ram.policy, fetch.extent, now);
    }
    policy_note_fetch(steward->ram.policy, fetch, now);
    return fetch.is_bulk ? HOLD_SPENT : HOLD_NONE;
}

static void note_use(struct tier *tier, struct extent_key key, enum prefetch_use use, int64_t now)
{
    const struct hold *hold = tier_find_hold(tier, key);

    if (hold && hold->kind == HOLD_AHEAD)
        tier_hold(tier, key, use == PREFETCH_SPENT ? HOLD_SPENT : HOLD_NONE, hold->cost, now);
    else if (hold && hold->kind == HOLD_SPENT && now - hold->since > SPENT_GRACE)
        tier_hold(tier, key, HOLD_NONE, hold->cost, now);
}

void steward_note_read(struct steward *steward, struct prefetch_file file, uint64_t offset,
                       uint64_t length, int64_t now)
{
    uint64_t end = offset + length;
    /* A stream has not done with an extent that it has read only the start of. */
    bool takes_parts = end >= file.size || prefetcher_has_hint(steward->prefetcher, file.node);

    for (uint64_t index = offset / EXTENT_SIZE;
         index < (takes_parts ? extent_count(end) : end / EXTENT_SIZE); index++) {
        struct extent_key key = {file.node, index};
        enum prefetch_use use = prefetcher_note_used(steward->prefetcher, key);

        note_use(&steward->flash, key, use, now);
        note_use(&steward->ram, key, use, now);
    }
    prefetcher_note_read(steward->prefetcher, file, offset, length, now);
}

void steward_note_rest(struct steward *steward, unsigned disk, int64_t now)
{
    if (prefetcher_was_cut_short(steward->prefetcher, disk))
        policy_note_shortage(steward->flash.policy, disk, SHORT_OF_PREFETCH_ROOM);
    policy_note_rest(steward->flash.policy, disk, now);
    policy_note_rest(steward->ram.policy, disk, now);
    tier_share_room(&steward->flash);
    tier_share_room(&steward->ram);
}

void steward_note_overflow(struct steward *steward, unsigned disk)
{
    policy_note_shortage(steward->flash.policy, disk, SHORT_OF_JOURNAL);
}

/* It has earned no rank, and so must not push out what has. */
static void give_up(struct tier *tier, struct extent_key key, int64_t now)
{
    const struct hold *hold = tier_find_hold(tier, key);

    if (hold && hold->kind == HOLD_AHEAD)
        tier_hold(tier, key, HOLD_SPENT, hold->cost, now);
}

void steward_expire(struct steward *steward, int64_t now)
{
    struct extent_key key;

    while (prefetcher_pop_expired(steward->prefetcher, now, &key)) {
        give_up(&steward->flash, key, now);
        give_up(&steward->ram, key, now);
    }
}

/*
 * A burst goes at the cache's pace, and must be short enough to beat an idling disk. A wake counts
 * as the idling that a rest must save to be worth its energy and its wear.
 */
static void price(struct prefetch_view *view, const struct profile *profile, bool on_flash)
{
    double bursting = energy_of_working(profile, SECOND) + (on_flash ? usb_flash.active_watts : 0);
    double worthwhile_share = bursting > 0 ? energy_of_idling(profile, SECOND) / bursting : 0;

    view->write_rate = (uint64_t)((double)view->write_rate * MIN(worthwhile_share, 1));
    view->wake_in_bytes = (double)view->write_rate * (double)view->break_even / SECOND;
}

struct prefetch_view steward_view(const struct steward *steward, struct steward_tier_state state,
                                  unsigned disk, const struct spindown_config *config)
{
    const struct policy_rules *rules = steward_rules(steward);
    const struct tier *tier = state.tier;
    bool on_flash = tier == &steward->flash;
    uint64_t area = tier_prefetch_area(tier);
    struct prefetch_view view = {
        .disk = disk,
        .break_even = spindown_shortest_rest(config),
        .capacity = tier->capacity - MIN(tier->held[HOLD_PINNED], tier->capacity),
        .free = tier->capacity - MIN(state.used - tier->held[HOLD_SPENT], tier->capacity),
        .write_rate = on_flash ? (uint64_t)usb_flash.write_rate : RAM_WRITE_RATE,
        .longest_time = rules->longest_prefetch,
        .is_cached = state.is_cached,
        .context = state.context,
    };

    if (area > 0)
        view.capacity = view.free = area;
    if (!rules->prefetches || !state.takes_writes)
        view.capacity = view.free = 0;
    if (rules->prices_prefetching)
        price(&view, &config->profile, on_flash);
    return view;
}
