#include "engine/drain/drain.h"

#include "base/checksum.h"
#include "base/log.h"
#include "ecd/claim.h"
#include "engine/core/pending.h"
#include "engine/core/route.h"
#include "engine/drain/checkpoint.h"
#include "engine/drain/conflict.h"
#include "engine/drain/plan.h"
#include "engine/drain/report.h"

#define REFUSED_KEPT 100
#define ERRNO_MAX    4095

/* Each settles the conflicts of the one before, which may uncover more a level further up. */
#define PLANS_PER_ROUND 8

bool drain_replay(void *context, const struct op *op)
{
    struct engine *engine = context;
    struct plan *plan = engine->drain.plan;

    if (op->kind == OP_PHASE && op->number == PHASE_CHECK && !plan) {
        plan = engine->drain.plan = plan_seal(engine, op->other);
        plan->interrupted = plan->recovered = true;
        return true;
    }
    if (op->kind == OP_PHASE) {
        if (!plan || plan->id != op->other || op->number > PHASE_PLACE)
            return false;
        plan->phase = (enum phase)op->number;
        return true;
    }
    if (op->kind != OP_FAILED)
        return pending_apply(engine, op);
    struct plan_file *file = plan ? plan_find(plan, nodes_peek(engine->catalog, op->node)) : NULL;
    if (file)
        file->error = -(int)CLAMP(op->number, 1, ERRNO_MAX);
    return plan != NULL;
}

/*
 * Records the plan's phase, and the files given up on. If the flash has failed the drain goes on
 * without: the disk is then the only safe place left.
 */
static void mark_phase(struct engine *engine, const struct plan *plan)
{
    g_autoptr(GByteArray) ops = g_byte_array_new();

    op_encode(ops, &(struct op){.kind = OP_PHASE, .other = plan->id, .number = plan->phase});
    for (unsigned i = 0; i < plan->files->len; i++) {
        const struct plan_file *file = plan->files->pdata[i];

        if (file->error)
            op_encode(ops, &(struct op){.kind = OP_FAILED,
                                        .node = file->node->id,
                                        .number = (uint64_t)-file->error});
    }
    struct record record = {.ops = {ops->data, ops->len}};
    journal_append_vital(engine->journal, &record);
}

static void seal(struct engine *engine)
{
    route_pause(engine);
    if (engine->pending.unrecorded)
        checkpoint_write(engine);
    engine->drain.plan = plan_seal(engine, checksum_new_seed());
    journal_start_file(engine->journal);
    mark_phase(engine, engine->drain.plan);
    route_resume(engine);
}

static bool has_work(const struct plan *plan, enum phase phase)
{
    for (unsigned i = 0; i < plan->names->len && phase == PHASE_CLEAR; i++)
        if (!((const struct plan_name *)plan->names->pdata[i])->cleared)
            return true;
    return phase != PHASE_CLEAR;
}

static int run_phases(struct request *request, struct plan *plan)
{
    static void (*const run[])(struct request *, struct plan *) = {
        [PHASE_CHECK] = plan_check,
        [PHASE_GATHER] = plan_gather,
        [PHASE_CLEAR] = plan_clear,
        [PHASE_PLACE] = plan_place,
    };

    if (plan->interrupted && plan->phase != PHASE_CHECK)
        plan_probe(request, plan);
    else
        plan->interrupted = false;
    while (!plan->interrupted) {
        run[plan->phase](request, plan);
        int rc = plan->phase == PHASE_CHECK ? 0 : disk_sync(&request->errand);
        if (rc < 0) {
            plan->interrupted = true;
            return rc;
        }
        if (plan->phase == PHASE_PLACE)
            return plan->interrupted ? -EIO : 0;
        do
            plan->phase++;
        while (!has_work(plan, plan->phase));
        mark_phase(request->engine, plan);
        journal_sync(request->engine->journal);
    }
    return -EIO;
}

/* Returns 1 if settling conflicts has left more to do, else 0 or an error. */
static int finish_plan(struct request *request)
{
    struct engine *engine = request->engine;
    struct plan *plan = engine->drain.plan;

    engine_unlock(engine);
    int rc = run_phases(request, plan);
    engine_lock(engine);
    if (rc < 0)
        return rc;

    route_pause(engine);
    plan_settle(engine, plan);
    engine->drain.plan = NULL;
    engine->drain.completed++;
    plan_free(engine, plan);
    engine->scan.has_news = true;
    engine_wake(&engine->scan.worker);
    pthread_cond_broadcast(&engine->progress);
    bool again = conflict_resolve_all(request);
    checkpoint_and_resume(engine);
    return again;
}

static int run_plans(struct request *request)
{
    struct engine *engine = request->engine;
    int rc = engine->drain.plan ? finish_plan(request) : 0;

    for (int i = 0; rc >= 0 && i < PLANS_PER_ROUND && (i == 0 || rc > 0); i++) {
        if (pending_is_empty(engine))
            return 0;
        seal(engine);
        rc = finish_plan(request);
    }
    return MIN(rc, 0);
}

static void note_outcome(struct engine *engine, int rc)
{
    struct report *report = report_begin(engine);
    GArray *refused = report_refused(report, REFUSED_KEPT);

    report_end(report);
    bool is_news =
        (rc < 0 && rc != engine->drain.error) || refused->len > engine->drain.refused->len;
    g_array_unref(engine->drain.refused);
    engine->drain.refused = refused;
    engine->drain.error = rc;

    struct error error;
    if (drain_outcome(engine, &error) == 0)
        engine->changes.switch_is_futile = false;
    else if (is_news)
        log_error("%s", error.text);
}

/* The journal has fallen behind the disk, so no later mount may apply it unasked. */
static void disown_failed_journal(struct engine *engine)
{
    struct error error;

    engine->claimed = false;
    engine->catalog->store_failed = true;
    log_error(
        "the flash has failed (%s) and is out of service; changes now go straight to the disk",
        strerror(-journal_failure(engine->journal)));
    engine_unlock(engine);
    if (claim_remove(engine->config.state_dir, disk_traits(engine->disk)->identity, &error) < 0)
        log_error("%s", error.text);
    engine_lock(engine);
}

void drain_run(struct engine *engine)
{
    struct request request = {
        .engine = engine,
        .catalog = engine->catalog,
        .errand = {.disk = engine->disk, .operation = "a drain", .background = true},
    };

    engine->drain.begun++;
    engine->drain.wanted = false;
    engine->drain.needs_room = false;
    engine->drain.running = true;
    int rc = run_plans(&request);
    if (rc == 0 && engine->claimed && journal_failure(engine->journal) != 0)
        disown_failed_journal(engine);
    note_outcome(engine, rc);
    if (pending_is_empty(engine))
        engine->pending.since = NEVER;
    engine->drain.running = false;
    engine->drain.ended++;
    engine->drain.ended_at = clock_now();
    pthread_cond_broadcast(&engine->progress);
}

int drain_outcome(struct engine *engine, struct error *error)
{
    const GArray *refused = engine->drain.refused;

    if (engine->drain.error < 0)
        return error_set(error, engine->drain.error,
                         "the disk has failed (%s); the changes stay in the journal until it works "
                         "again",
                         strerror(-engine->drain.error));
    if (refused->len == 0)
        return 0;
    const struct engine_problem *first = &g_array_index(refused, struct engine_problem, 0);
    return error_set(error, -EIO,
                     "%s%u file%s could not be written to the disk, such as %s: %s; such changes "
                     "stay in the journal until the cause is removed or the file is deleted",
                     refused->len == REFUSED_KEPT ? "at least " : "", refused->len,
                     refused->len == 1 ? "" : "s", first->path, first->detail);
}

void drain_forget(struct engine *engine)
{
    if (engine->drain.plan)
        plan_free(engine, g_steal_pointer(&engine->drain.plan));
}
