#include "engine/background/shares.h"

#include "policy/writeback.h"

void shares_follow_policy(struct engine *engine)
{
    unsigned disks = engine->spindles->len;
    uint64_t limit = writeback_journal_limit(steward_rules(engine->catalog->steward)->journal_area,
                                             engine->flash.size, disks);
    int64_t growth = (int64_t)limit - (int64_t)engine_spindle(engine, 0)->journal_limit;

    if (!engine->catalog->has_store || growth == 0)
        return;
    for (unsigned i = 0; growth < 0 && i < disks; i++)
        if (journal_size(engine_spindle(engine, i)->journal) > limit / 2)
            return;
    if (!catalog_resize(engine->catalog, -growth * disks))
        return;
    for (unsigned i = 0; i < disks; i++) {
        engine_spindle(engine, i)->journal_limit = limit;
        journal_set_limit(engine_spindle(engine, i)->journal, limit);
    }
}
