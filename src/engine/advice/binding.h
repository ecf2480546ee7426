/*
 * The database knows paths and the cache knows nodes: this keeps the two bound together, and puts
 * hints and pins in force.
 */
#ifndef EXCES_ENGINE_ADVICE_BINDING_H
#define EXCES_ENGINE_ADVICE_BINDING_H

#include "engine/advice/state.h"

/* The scan does not say when it passes a path, so those who wait for one look this often. */
#define SCAN_LOOK_INTERVAL (100 * MILLISECOND)

void binding_init(struct advice *advice);
void binding_clear(struct advice *advice);

/*
 * Called between advice_enter and advice_leave, without the engine's lock.
 */

/* Follows every standing hint's path and every pin's anew, and hands over the pins if need be. */
void binding_renew(struct advice *advice, bool pins_in_any_case);

/*
 * Puts hints in force, or will once the scan has found their files, and returns how many.
 * `are_standing` if they have just been stored as such.
 */
unsigned binding_disclose(struct advice *advice, const GPtrArray *records, int64_t start,
                          bool are_standing);

/* Ends the hints in force for these paths. */
void binding_withdraw(struct advice *advice, const GPtrArray *paths);

/*
 * Called with the engine's lock.
 */

/* Whether a spinning disk still has names to give. */
bool binding_is_scanning(const struct engine *engine);

/* Whether binding_renew should run. If it should later, lowers `*next` to that time. */
bool binding_is_due(struct advice *advice, int64_t *next);

/* Puts the file's standing hint in force, if it has one and no hint is in force. */
void binding_note_read(struct advice *advice, struct node *node);

#endif
