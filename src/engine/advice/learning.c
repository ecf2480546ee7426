/* What exces-hintd asks for: the trace, and the hints of programs. */
#include <errno.h>

#include "engine/advice/binding.h"
#include "engine/advice/paths.h"
#include "engine/advice/saving.h"

void advice_read_trace(struct engine *engine, uint64_t cursor, int64_t deadline,
                       struct trace_batch *batch)
{
    trace_start(engine->advice->trace);
    trace_read(engine->advice->trace, cursor, deadline, batch);

    engine_lock(engine);
    for (unsigned i = 0; i < batch->accesses->len; i++) {
        uint64_t *node = &g_array_index(batch->accesses, struct trace_access, i).node;

        if (!g_hash_table_contains(batch->paths, node))
            g_hash_table_insert(batch->paths, node, paths_of(engine, *node, NULL));
        engine_breathe(engine, i);
    }
    engine_unlock(engine);
}

void advice_release_readers(struct engine *engine)
{
    trace_release_readers(engine->advice->trace);
}

int advice_learn(struct engine *engine, const struct learned *learned, struct error *error)
{
    struct advice *advice = engine->advice;
    int rc = advice_try_enter(advice, error);

    if (rc < 0)
        return rc;
    hintdb_begin(advice->db);
    hintdb_learn(advice->db, learned);
    hintdb_end(advice->db, true);
    advice_leave(advice);
    return 0;
}

int advice_list_programs(struct engine *engine, GPtrArray **programs, struct error *error)
{
    int rc = advice_try_enter(engine->advice, error);

    if (rc < 0)
        return rc;
    *programs = hintdb_programs(engine->advice->db, ANY_USER, NULL);
    advice_leave(engine->advice);
    return 0;
}

int advice_recall(struct engine *engine, const struct program *program, GPtrArray **programs,
                  struct error *error)
{
    struct advice *advice = engine->advice;
    int rc = advice_try_enter(advice, error);

    if (rc < 0)
        return rc;
    int64_t id = hintdb_find_program(advice->db, program);
    *programs = learned_list_new();
    if (id) {
        struct learned *learned = g_new0(struct learned, 1);

        learned->program = program_copy(program);
        learned->hints = hintdb_hints(advice->db, id, ANY_USER, TOP_PATH);
        learned->hint_count = learned->hints->len;
        g_ptr_array_add(*programs, learned);
    }
    advice_leave(advice);
    return 0;
}

int advice_disclose(struct engine *engine, const struct program *program, int64_t start,
                    struct error *error)
{
    struct advice *advice = engine->advice;
    int rc = advice_try_enter(advice, error);

    if (rc < 0)
        return rc;
    int64_t id = hintdb_find_program(advice->db, program);
    g_autoptr(GPtrArray) hints = id ? hintdb_hints(advice->db, id, ANY_USER, TOP_PATH) : NULL;
    rc = hints ? (int)binding_disclose(advice, hints, start, false) : -ENOENT;
    advice_leave(advice);
    return rc;
}

int advice_forget(struct engine *engine, struct error *error)
{
    struct advice *advice = engine->advice;

    trace_erase(advice->trace);
    int rc = advice_try_enter(advice, error);
    if (rc < 0)
        return rc;
    hintdb_forget(advice->db);
    advice_leave(advice);
    return saving_write(advice, error);
}
