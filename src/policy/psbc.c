/*
 * PS-BC (its paper, sections 2 and 3). An extent carries the saving rate of the busy period
 * that fetched it, times its device's scale. It enters the regular region, where a clock hand ages
 * it until its age passes its normalised rate. If its hits save enough it moves to the priority
 * region, which is plain CLOCK.
 */
#include "policy/psbc_norm.h"
#include "policy/psbc_scale.h"
#include "policy/rank.h"
#include "policy/target.h"

#define PRIORITY_SHARE    (1.0 / 3)
#define THRESHOLD_MEMORY  0.9 /* the paper's p, which it leaves open */
#define REFIT_AFTER_SHARE 10  /* a tenth of the regular region has changed */
#define RATES_SAMPLED     512

/* Shared by the extents of one busy period, and current while that lasts. Reference-counted. */
struct origin {
    double rate;
    const struct scale *scale;
};

struct page {
    struct block block;
    struct origin *origin; /* NULL once it is reclaimed */
    GList link;
    uint32_t quantum; /* of the last access that counted */
    uint16_t hits;    /* the paper's REF */
    uint8_t age;
    bool has_priority : 1;
    bool was_used : 1; /* CLOCK's bit */
};

/* Each region's hand stands at the head of its queue. */
struct psbc {
    struct target target;
    GQueue regular;
    GQueue priority;
    uint64_t priority_bytes;
    double threshold;
    struct norm norm;
    unsigned arrivals; /* in the regular region since the last fit */
    struct ghost victims;
};

struct psbc_disk {
    struct policy_disk disk;
    struct period period;
    struct origin *origin; /* of the open period or the last, or NULL */
    struct scale scale;
};

static struct psbc *psbc_of(void *policy)
{
    return policy;
}

static struct psbc_disk *disk_of(struct psbc *psbc, unsigned tag)
{
    return (struct psbc_disk *)policy_disk(&psbc->target.policy, tag);
}

static double rate_of(const struct page *page)
{
    return page->origin->rate * scale_value(page->origin->scale);
}

static struct page *advance_hand(GQueue *region)
{
    GList *link = g_queue_pop_head_link(region);

    g_queue_push_tail_link(region, link);
    return link->data;
}

static void refit(struct psbc *psbc)
{
    g_autoptr(GArray) rates = g_array_new(FALSE, FALSE, sizeof(double));
    unsigned stride = psbc->regular.length / RATES_SAMPLED + 1;
    unsigned position = 0;

    for (const GList *link = psbc->regular.head; link; link = link->next)
        if (position++ % stride == 0)
            g_array_append_vals(rates, &(double){rate_of(link->data)}, 1);
    norm_fit(&psbc->norm, rates);
    norm_tune(&psbc->norm);
    psbc->arrivals = 0;
}

static void enter_region(struct psbc *psbc, struct page *page, bool has_priority)
{
    page->link.data = page;
    page->has_priority = has_priority;
    page->was_used = false;
    page->age = 0;
    g_queue_push_tail_link(has_priority ? &psbc->priority : &psbc->regular, &page->link);
    if (has_priority)
        psbc->priority_bytes += page->block.bytes;
    else if (++psbc->arrivals > psbc->regular.length / REFIT_AFTER_SHARE)
        refit(psbc);
}

static void leave_region(struct psbc *psbc, struct page *page)
{
    g_queue_unlink(page->has_priority ? &psbc->priority : &psbc->regular, &page->link);
    psbc->priority_bytes -= page->has_priority ? page->block.bytes : 0;
}

static void demote_one(struct psbc *psbc)
{
    struct page *page;

    while ((page = advance_hand(&psbc->priority))->was_used)
        page->was_used = false;
    psbc->threshold =
        THRESHOLD_MEMORY * psbc->threshold + (1 - THRESHOLD_MEMORY) * page->hits * rate_of(page);
    leave_region(psbc, page);
    page->hits = 0;
    enter_region(psbc, page, false);
}

static void fit_priority_region(struct psbc *psbc)
{
    while ((double)psbc->priority_bytes > PRIORITY_SHARE * (double)psbc->target.capacity)
        demote_one(psbc);
}

static void promote(struct psbc *psbc, struct page *page)
{
    leave_region(psbc, page);
    enter_region(psbc, page, true);
    fit_priority_region(psbc);
}

/* The first that is over age or, after one turn of the hand, the nearest to it. */
static struct page *sweep(struct psbc *psbc)
{
    struct page *nearest = NULL;
    unsigned least_left = UINT_MAX;

    for (unsigned count = psbc->regular.length; count > 0; count--) {
        struct page *page = advance_hand(&psbc->regular);
        unsigned allowed = norm_apply(&psbc->norm, rate_of(page));

        if (++page->age > allowed)
            return page;
        if (allowed - page->age < least_left) {
            least_left = allowed - page->age;
            nearest = page;
        }
    }
    return nearest;
}

static void withdraw(struct psbc *psbc, struct page *page)
{
    if (page->origin)
        leave_region(psbc, page);
    g_clear_pointer(&page->origin, g_rc_box_release);
}

static bool reclaim(struct target *target)
{
    struct psbc *psbc = psbc_of(target);

    fit_priority_region(psbc);
    if (psbc->regular.length == 0 && psbc->priority.length > 0)
        demote_one(psbc);
    struct page *victim = sweep(psbc);
    if (!victim)
        return false;
    ghost_add(&psbc->victims, victim->block.key, victim->block.bytes,
              rate_of(victim) * victim->block.bytes,
              (uint64_t)((1 - PRIORITY_SHARE) * (double)target->capacity));
    withdraw(psbc, victim);
    target_drop(target, &victim->block);
    return true;
}

static void begin_origin(struct psbc_disk *disk)
{
    g_clear_pointer(&disk->origin, g_rc_box_release);
    disk->origin = g_rc_box_new(struct origin);
    *disk->origin = (struct origin){costs_usual_rate(&disk->disk.costs), &disk->scale};
}

/* Returns NULL if the cache is too small for it. */
static struct page *admit(struct psbc *psbc, struct policy_access access, int64_t now)
{
    struct psbc_disk *disk = disk_of(psbc, access.disk);
    struct page *page = target_find(&psbc->target, access.key);

    if (page && page->origin)
        return page;
    uint32_t bytes = page ? page->block.bytes : access.bytes;
    if (bytes > psbc->target.capacity)
        return NULL;
    target_make_room(&psbc->target, bytes);
    if (!disk->origin)
        begin_origin(disk);
    if (!page)
        page = target_add(&psbc->target, access.key, bytes);
    page->origin = g_rc_box_acquire(disk->origin);
    page->quantum = rank_quantum(now);
    page->hits = 0;
    enter_region(psbc, page, false);
    target_want(&psbc->target, &page->block);
    return page;
}

static void note_access(struct policy *policy, struct policy_access access, int64_t now)
{
    struct psbc *psbc = psbc_of(policy);
    struct page *page = target_find(&psbc->target, access.key);

    if (!page || !page->origin) {
        psbc->norm.victims_lost += ghost_take(&psbc->victims, access.key);
        admit(psbc, access, now);
        return;
    }
    if (page->quantum == rank_quantum(now))
        return;
    page->quantum = rank_quantum(now);
    page->hits = (uint16_t)MIN(page->hits + 1, UINT16_MAX);
    page->was_used = true;
    page->age = 0;
    if (policy->disks->len > 1)
        scale_note_hit(&disk_of(psbc, access.disk)->scale, access, psbc->target.capacity);
    if (page->has_priority)
        return;
    psbc->norm.regular_saved += rate_of(page) * page->block.bytes;
    if (page->hits * rate_of(page) > psbc->threshold)
        promote(psbc, page);
}

static void note_fetch(struct policy *policy, struct policy_fetch fetch, int64_t now)
{
    struct psbc *psbc = psbc_of(policy);
    struct psbc_disk *disk = disk_of(psbc, fetch.extent.disk);
    struct page *page = target_find(&psbc->target, fetch.extent.key);

    if (period_is_overlong(&disk->period, now))
        period_restart(&disk->period, false);
    if (disk->period.bytes == 0)
        begin_origin(disk);
    period_add(&disk->period, &disk->disk.costs, fetch.extent.bytes, fetch.latency, now);
    disk->origin->rate = period_saving_rate(&disk->period, policy->base_watts);
    /* With one device there is nobody to lose a claim to. */
    if (policy->disks->len > 1)
        scale_note_fetch(&disk->scale, &disk->disk.costs, fetch, psbc->target.capacity, now);
    if (page && page->origin) {
        g_rc_box_release(page->origin);
        page->origin = g_rc_box_acquire(disk->origin);
    }
}

static void note_rest(struct policy *policy G_GNUC_UNUSED, struct policy_disk *disk,
                      int64_t now G_GNUC_UNUSED)
{
    period_restart(&((struct psbc_disk *)disk)->period, true);
}

static void note_wanted(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    struct page *page =
        admit(psbc_of(policy), (struct policy_access){.key = key, .bytes = bytes}, now);

    if (page)
        promote(psbc_of(policy), page);
}

static void note_stored(struct policy *policy, struct extent_key key, uint32_t bytes, int64_t now)
{
    struct psbc *psbc = psbc_of(policy);
    struct page *page = target_find(&psbc->target, key);

    if (!page)
        page = admit(psbc, (struct policy_access){.key = key, .bytes = bytes}, now);
    if (!page)
        page = target_add(&psbc->target, key, bytes);
    if (page->origin && page->has_priority)
        psbc->priority_bytes += (uint64_t)bytes - page->block.bytes;
    target_update(&psbc->target, &page->block, page->block.wanted, true, bytes);
    target_make_room(&psbc->target, 0);
}

static void note_deleted(struct policy *policy, struct extent_key key)
{
    struct page *page = target_find(target_of(policy), key);

    if (page) {
        withdraw(psbc_of(policy), page);
        target_remove(target_of(policy), &page->block);
    }
}

static void init(struct policy *policy, const struct policy_config *config G_GNUC_UNUSED)
{
    target_init(target_of(policy), sizeof(struct page), reclaim);
    norm_init(&psbc_of(policy)->norm);
    policy->rules.ram_policy = "psbc";
}

static void clear(struct policy *policy)
{
    target_clear(target_of(policy));
    ghost_clear(&psbc_of(policy)->victims);
    for (unsigned i = 0; i < policy->disks->len; i++) {
        struct psbc_disk *disk = policy->disks->pdata[i];

        g_clear_pointer(&disk->origin, g_rc_box_release);
        scale_clear(&disk->scale);
    }
}

const struct policy_ops psbc_policy_ops = {
    TARGET_OPS,
    .size = sizeof(struct psbc),
    .disk_size = sizeof(struct psbc_disk),
    .init = init,
    .clear = clear,
    .note_access = note_access,
    .note_wanted = note_wanted,
    .note_stored = note_stored,
    .note_deleted = note_deleted,
    .note_fetch = note_fetch,
    .note_rest = note_rest,
};
