#include "engine/advice/hooks.h"

#include "engine/advice/binding.h"
#include "engine/advice/paths.h"

void advice_note_access(struct request *request, uint64_t id, enum access_kind kind,
                        uint64_t offset, uint64_t length)
{
    struct advice *advice = request->engine->advice;
    bool is_traced = trace_is_on(advice->trace);
    struct node *node =
        is_traced || advice->binding.has_work ? nodes_peek(request->catalog, id) : NULL;

    if (!node || !S_ISREG(node->attr.mode) || (kind == ACCESS_READ && offset >= node->attr.size))
        return;
    if (kind == ACCESS_READ) {
        length = MIN(length, node->attr.size - offset);
        binding_note_read(advice, node);
    }
    if (is_traced)
        trace_note(advice->trace, request->caller->pid, request->caller->uid,
                   (struct trace_access){.kind = kind,
                                         .node = id,
                                         .size = node->attr.size,
                                         .offset = offset,
                                         .length = length});
}

void advice_note_name(struct engine *engine)
{
    struct advice *advice = engine->advice;

    if (!advice->binding.has_work || advice->binding.is_stale)
        return;
    advice->binding.is_stale = true;
    advice_wake_clerk(advice);
}

void advice_note_rename(struct engine *engine, uint64_t from_dir, const char *from_name,
                        uint64_t to_dir, const char *to_name, bool exchange)
{
    struct advice *advice = engine->advice;

    if (!advice->has_paths)
        return;
    g_autofree char *from = paths_of(engine, from_dir, from_name);
    g_autofree char *to = paths_of(engine, to_dir, to_name);
    if (from && to) {
        struct rename rename = {g_steal_pointer(&from), g_steal_pointer(&to), exchange};

        if (advice->renames->len == 0)
            advice_wake_clerk(advice);
        g_array_append_val(advice->renames, rename);
    }
    advice_note_name(engine);
}
