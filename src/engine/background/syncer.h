#ifndef EXCES_ENGINE_BACKGROUND_SYNCER_H
#define EXCES_ENGINE_BACKGROUND_SYNCER_H

/* The thread that syncs the journal and commits the catalog. It never waits for the disk. */
void *syncer_run(void *engine);

#endif
