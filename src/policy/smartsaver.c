/*
 * SmartSaver (Chen, Jiang and Zhang, section 4). What one busy period read from the disk is an
 * envelope, which is cached whole or not at all. Cached envelopes lie in a stack, by their saving
 * rate plus the inflation value at their last use, and are reclaimed from its bottom.
 */
#include "base/clock.h"
#include "policy/areas.h"
#include "policy/ghost.h"
#include "policy/target.h"

#define LONGEST_PREFETCH (300 * SECOND)

struct envelope {
    GQueue members; /* least recently used first */
    uint64_t bytes;
    double rate;
    double value;         /* the paper's H */
    uint64_t serial;      /* breaks ties, in favour of the later use */
    GSequenceIter *place; /* in the stack; NULL while its period lasts */
};

struct member {
    struct block block;
    struct envelope *envelope; /* NULL once it is reclaimed */
    GList link;
};

struct smartsaver {
    struct target target;
    GSequence *stack; /* bottom first */
    double inflation; /* the paper's L */
    uint64_t last_serial;
    struct envelope *adopted; /* of the stack, the one for what came by no busy period; or NULL */
    struct envelope *warmed;  /* likewise, for what the user asked for */
    struct areas areas;
    struct ghost just_missed; /* what one more step of caching area would have kept */
};

struct smartsaver_disk {
    struct policy_disk disk;
    struct period period;
    struct envelope open;
    bool outgrew_cache; /* the open period can no longer be kept whole */
};

static struct smartsaver *saver_of(void *policy)
{
    return policy;
}

static int compare_envelopes(gconstpointer a, gconstpointer b, gpointer unused G_GNUC_UNUSED)
{
    const struct envelope *left = a;
    const struct envelope *right = b;

    if (left->value != right->value)
        return left->value < right->value ? -1 : 1;
    return (left->serial > right->serial) - (left->serial < right->serial);
}

static void note_use(struct smartsaver *saver, struct envelope *envelope)
{
    envelope->value = saver->inflation + envelope->rate;
    envelope->serial = ++saver->last_serial;
    if (envelope->place)
        g_sequence_sort_changed(envelope->place, compare_envelopes, NULL);
    else
        envelope->place = g_sequence_insert_sorted(saver->stack, envelope, compare_envelopes, NULL);
}

static struct envelope *push_envelope(struct smartsaver *saver, double rate)
{
    struct envelope *envelope = g_new0(struct envelope, 1);

    envelope->rate = rate;
    note_use(saver, envelope);
    return envelope;
}

static void enclose(struct envelope *envelope, struct member *member)
{
    member->envelope = envelope;
    member->link.data = member;
    g_queue_push_tail_link(&envelope->members, &member->link);
    envelope->bytes += member->block.bytes;
}

static void take_out(struct smartsaver *saver, struct member *member)
{
    struct envelope *envelope = g_steal_pointer(&member->envelope);

    if (!envelope)
        return;
    g_queue_unlink(&envelope->members, &member->link);
    envelope->bytes -= member->block.bytes;
    if (!envelope->place || envelope->members.length > 0)
        return;
    saver->adopted = saver->adopted == envelope ? NULL : saver->adopted;
    saver->warmed = saver->warmed == envelope ? NULL : saver->warmed;
    g_sequence_remove(envelope->place);
}

static void give_up(struct smartsaver *saver, struct member *member, double rate)
{
    double step = (double)saver->target.capacity * AREA_STEP / saver->areas.shares[AREA_CACHING];

    ghost_add(&saver->just_missed, member->block.key, member->block.bytes,
              rate * member->block.bytes, (uint64_t)step);
    take_out(saver, member);
    target_drop(&saver->target, &member->block);
}

static bool reclaim(struct target *target)
{
    struct smartsaver *saver = saver_of(target);

    if (g_sequence_is_empty(saver->stack))
        return false;
    struct envelope *bottom = g_sequence_get(g_sequence_get_begin_iter(saver->stack));
    if (bottom->members.length == 1)
        saver->inflation = bottom->value;
    give_up(saver, g_queue_peek_head(&bottom->members), bottom->rate);
    return true;
}

/* Whether it would fit if every envelope of less value were reclaimed. If not, L rises. */
static bool deserves_room(struct smartsaver *saver, const struct envelope *open, double value)
{
    uint64_t room = saver->target.capacity - saver->target.wanted_bytes;
    double lowest = value;

    for (GSequenceIter *at = g_sequence_get_begin_iter(saver->stack);
         room < open->bytes && !g_sequence_iter_is_end(at); at = g_sequence_iter_next(at)) {
        const struct envelope *envelope = g_sequence_get(at);

        if (envelope->value > value)
            break;
        room += envelope->bytes;
        lowest = MIN(lowest, envelope->value);
    }
    /* As though it had been cached and then reclaimed, so that the stack still ages. */
    if (room < open->bytes)
        saver->inflation = lowest;
    return room >= open->bytes;
}

static void discard(struct smartsaver *saver, struct smartsaver_disk *disk)
{
    while (disk->open.members.length > 0)
        give_up(saver, g_queue_peek_head(&disk->open.members),
                period_saving_rate(&disk->period, 0));
}

static void end_period(struct smartsaver *saver, struct smartsaver_disk *disk, bool rests)
{
    double rate = period_saving_rate(&disk->period, 0);

    if (disk->open.bytes > 0 && deserves_room(saver, &disk->open, saver->inflation + rate)) {
        target_make_room(&saver->target, disk->open.bytes);
        struct envelope *envelope = push_envelope(saver, rate);

        while (disk->open.members.length > 0) {
            struct member *member = g_queue_peek_head(&disk->open.members);

            take_out(saver, member);
            enclose(envelope, member);
            target_want(&saver->target, &member->block);
        }
    }
    discard(saver, disk);
    disk->outgrew_cache = false;
    saver->adopted = saver->warmed = NULL;
    period_restart(&disk->period, rests);
}

static void note_fetch(struct policy *policy, struct policy_fetch fetch, int64_t now)
{
    struct smartsaver *saver = saver_of(policy);
    struct smartsaver_disk *disk = (struct smartsaver_disk *)policy_disk(policy, fetch.extent.disk);

    if (period_is_overlong(&disk->period, now))
        end_period(saver, disk, false);
    period_add(&disk->period, &disk->disk.costs, fetch.extent.bytes, fetch.latency, now);
    saver->areas.gains[AREA_CACHING] += ghost_take(&saver->just_missed, fetch.extent.key);
    if (fetch.is_bulk || target_find(&saver->target, fetch.extent.key))
        return;
    enclose(&disk->open, target_add(&saver->target, fetch.extent.key, fetch.extent.bytes));
    disk->outgrew_cache |= disk->open.bytes > saver->target.capacity;
    if (disk->outgrew_cache)
        discard(saver, disk);
}

static void publish_areas(struct smartsaver *saver)
{
    const double *shares = saver->areas.shares;

    saver->target.policy.rules.journal_area = shares[AREA_WRITEBACK];
    saver->target.policy.rules.prefetch_area = shares[AREA_PREFETCH] / (1 - shares[AREA_WRITEBACK]);
}

static void note_rest(struct policy *policy, struct policy_disk *disk, int64_t now G_GNUC_UNUSED)
{
    struct smartsaver *saver = saver_of(policy);

    end_period(saver, (struct smartsaver_disk *)disk, true);
    areas_balance(&saver->areas);
    publish_areas(saver);
}

static void note_shortage(struct policy *policy, struct policy_disk *disk,
                          enum policy_shortage shortage)
{
    areas_note_overflow(&saver_of(policy)->areas,
                        shortage == SHORT_OF_JOURNAL ? AREA_WRITEBACK : AREA_PREFETCH,
                        costs_of_wake(&disk->costs));
}

/* Puts an extent that no busy period brought into an envelope of the stack. */
static void adopt(struct smartsaver *saver, struct member *member, struct envelope **envelope,
                  double least_rate)
{
    double rate = costs_usual_rate(&policy_disk(&saver->target.policy, 0)->costs);

    take_out(saver, member);
    if (!*envelope)
        *envelope = push_envelope(saver, MAX(rate, least_rate));
    enclose(*envelope, member);
    target_want(&saver->target, &member->block);
    target_make_room(&saver->target, 0);
}

static void note_access(struct policy *policy, struct policy_access access,
                        int64_t now G_GNUC_UNUSED)
{
    struct smartsaver *saver = saver_of(policy);
    struct member *member = target_find(&saver->target, access.key);

    if (!member)
        return;
    if (!member->envelope) {
        adopt(saver, member, &saver->adopted, 0);
        return;
    }
    g_queue_unlink(&member->envelope->members, &member->link);
    g_queue_push_tail_link(&member->envelope->members, &member->link);
    if (member->envelope->place)
        note_use(saver, member->envelope);
}

static struct member *find_or_add(struct smartsaver *saver, struct extent_key key, uint32_t bytes)
{
    struct member *member = target_find(&saver->target, key);

    return member ? member : target_add(&saver->target, key, bytes);
}

static void note_wanted(struct policy *policy, struct extent_key key, uint32_t bytes,
                        int64_t now G_GNUC_UNUSED)
{
    struct smartsaver *saver = saver_of(policy);
    double top = saver->inflation;

    if (!g_sequence_is_empty(saver->stack)) {
        GSequenceIter *last = g_sequence_iter_prev(g_sequence_get_end_iter(saver->stack));

        top = ((struct envelope *)g_sequence_get(last))->value;
    }
    adopt(saver, find_or_add(saver, key, bytes), &saver->warmed, top - saver->inflation);
}

static void note_stored(struct policy *policy, struct extent_key key, uint32_t bytes,
                        int64_t now G_GNUC_UNUSED)
{
    struct smartsaver *saver = saver_of(policy);
    struct member *member = find_or_add(saver, key, bytes);
    bool is_new = !member->block.wanted && !member->block.stored;

    if (member->envelope)
        member->envelope->bytes += (uint64_t)bytes - member->block.bytes;
    target_update(&saver->target, &member->block, member->block.wanted, true, bytes);
    if (is_new)
        adopt(saver, member, &saver->adopted, 0);
    target_make_room(&saver->target, 0);
}

static void note_deleted(struct policy *policy, struct extent_key key)
{
    struct member *member = target_find(target_of(policy), key);

    if (member) {
        take_out(saver_of(policy), member);
        target_remove(target_of(policy), &member->block);
    }
}

static void init(struct policy *policy, const struct policy_config *config G_GNUC_UNUSED)
{
    struct smartsaver *saver = saver_of(policy);

    target_init(&saver->target, sizeof(struct member), reclaim);
    saver->stack = g_sequence_new(g_free);
    areas_init(&saver->areas);
    publish_areas(saver);
    policy->rules.longest_prefetch = LONGEST_PREFETCH;
    policy->rules.drains_late = policy->rules.writes_to_busy_disk = true;
}

static void clear(struct policy *policy)
{
    struct smartsaver *saver = saver_of(policy);

    target_clear(&saver->target);
    g_sequence_free(saver->stack);
    ghost_clear(&saver->just_missed);
}

const struct policy_ops smartsaver_policy_ops = {
    TARGET_OPS,
    .size = sizeof(struct smartsaver),
    .disk_size = sizeof(struct smartsaver_disk),
    .init = init,
    .clear = clear,
    .note_access = note_access,
    .note_wanted = note_wanted,
    .note_stored = note_stored,
    .note_deleted = note_deleted,
    .note_fetch = note_fetch,
    .note_rest = note_rest,
    .note_shortage = note_shortage,
};
