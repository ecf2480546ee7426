/* Counts what is written to the flash, and keeps it within the daily budget. Called with the lock.
 */
#ifndef EXCES_ENGINE_CORE_BUDGET_H
#define EXCES_ENGINE_CORE_BUDGET_H

#include "engine/core/state.h"

/* Once `engine->flash` describes new flash, and while it still describes flash that goes. */
void budget_attach(struct engine *engine);
void budget_detach(struct engine *engine);

/* Brings the counts up to date. If that exhausts the budget, the epochs are told. */
void budget_count(struct engine *engine);

/* These count first. */
uint64_t budget_used(struct engine *engine);
bool budget_allows_caching(struct engine *engine);

/* Whether so much is unsaved that the reconfigurator, which has been woken, should save it. */
bool budget_wants_saving(const struct engine *engine);

/* Writes the counts to the flash, if they have changed. Lets the lock go. */
void budget_save(struct engine *engine);

#endif
