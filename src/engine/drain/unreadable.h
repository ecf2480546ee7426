/* Files that stay unreadable after an interrupted drain, and must not hold up the rest (D3). */
#ifndef EXCES_ENGINE_DRAIN_UNREADABLE_H
#define EXCES_ENGINE_DRAIN_UNREADABLE_H

#include "engine/drain/plan.h"

/* What one probe could not read. All zeros is the empty list. */
struct unreadable {
    GArray *files;
    unsigned names;
};

/*
 * Asks the directory itself about a name whose inode gave `error`. Returns as step_holds does; a
 * new file is given up and counts as missing, since its identity cannot be learnt.
 */
int unreadable_ask_dir(struct unreadable *unreadable, struct request *request, int dir,
                       const char *name, struct plan_file *file, int error);

/*
 * Gives up what was to be made and removed in a directory that cannot be searched, which can be
 * done again. False if a file may have been moved there: nothing but this plan could find that.
 */
bool unreadable_give_up_dir(struct unreadable *unreadable, struct plan_file *dir, int error);

/* Fails what was given up, unless the plan is still interrupted. Frees the list. */
void unreadable_finish(struct unreadable *unreadable, struct request *request, struct plan *plan);

#endif
