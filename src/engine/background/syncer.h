#ifndef EXCES_ENGINE_BACKGROUND_SYNCER_H
#define EXCES_ENGINE_BACKGROUND_SYNCER_H

/* The engine's thread that syncs the journals and commits the catalog. It never waits for the disk.
 */
void *syncer_run(void *argument);

#endif
