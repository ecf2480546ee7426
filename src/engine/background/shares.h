/* Moves room on the flash between the journals and the store, for a policy that balances them. */
#ifndef EXCES_ENGINE_BACKGROUND_SHARES_H
#define EXCES_ENGINE_BACKGROUND_SHARES_H

#include "engine/core/state.h"

/* Does nothing while a journal holds too much to shrink, or the catalog to make way. */
void shares_follow_policy(struct engine *engine);

#endif
