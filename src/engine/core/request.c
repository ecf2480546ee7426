#include "engine/core/request.h"

void request_begin(struct request *request, struct engine *engine, const struct caller *caller,
                   const char *operation)
{
    *request = (struct request){
        .engine = engine,
        .catalog = engine->catalog,
        .caller = caller,
        .errand = {engine->disk, caller ? caller->pid : 0, operation, .background = !caller},
    };
    engine_lock(engine);
}

bool request_again(struct request *request, int rc)
{
    while (request->hold_count > 0)
        node_release(request->catalog, request->holds[--request->hold_count]);
    if (rc != RETRY)
        return false;
    catalog_maintain(request->catalog);
    return true;
}

int request_end(struct request *request, int rc)
{
    request_again(request, 0);
    request_give_turn(request);
    engine_unlock(request->engine);
    return rc;
}

struct node *request_keep(struct request *request, struct node *held)
{
    g_assert(request->hold_count < REQUEST_HOLDS_MAX);
    if (held)
        request->holds[request->hold_count++] = held;
    return held;
}

struct node *request_node(struct request *request, uint64_t id)
{
    return request_keep(request, nodes_get(request->catalog, id));
}

bool request_take_turn(struct request *request)
{
    struct engine *engine = request->engine;
    bool waited = false;

    if (request->has_turn)
        return false;
    uint64_t ticket = engine->turn.next_ticket++;
    for (; engine->turn.serving != ticket; waited = true)
        pthread_cond_wait(&engine->turn.passed, &engine->lock);
    request->has_turn = true;
    return waited;
}

void request_give_turn(struct request *request)
{
    if (!request->has_turn)
        return;
    request->has_turn = false;
    request->engine->turn.serving++;
    pthread_cond_broadcast(&request->engine->turn.passed);
}

void request_enter_disk(struct request *request)
{
    request_take_turn(request);
    engine_unlock(request->engine);
}

void request_leave_disk(struct request *request)
{
    engine_lock(request->engine);
    request_give_turn(request);
}

void request_await_drain(struct request *request)
{
    struct engine *engine = request->engine;
    uint64_t round = engine->drain.begun + 1;

    request_give_turn(request);
    engine->drain.wanted = true;
    engine_wake(&engine->epoch.worker);
    while (engine->drain.ended < round && !engine->stopping)
        pthread_cond_wait(&engine->progress, &engine->lock);
    request->drained = true;
}
