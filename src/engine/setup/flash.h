/*
 * Flash coming and going. Called without the engine's lock; once the engine has started, with the
 * flash's.
 */
#ifndef EXCES_ENGINE_SETUP_FLASH_H
#define EXCES_ENGINE_SETUP_FLASH_H

#include "engine/core/state.h"

/*
 * Opens and locks the cache in `dir`, refusing one of another SOURCE. Without `create`, a missing
 * one is no error, and leaves `*cache` NULL.
 */
int flash_open(struct engine *engine, const char *dir, bool create, struct cache_dir **cache,
               struct error *error);

/* Refuses a cache whose label names another disk than the spindle's. */
int flash_check_owner(const struct spindle *spindle, const struct label *label, const char *dir,
                      struct error *error);

/* Takes `cache` over and puts it to use, or closes it. At mount, its journals are read but not
 * drained. */
int flash_take(struct engine *engine, struct cache_dir *cache, struct error *error);

/* The rest are for a running engine. */
int flash_attach(struct engine *engine, const char *dir, struct error *error);
int flash_eject(struct engine *engine, struct error *error);

/* If the flash has failed: gives the disks what can be saved, and closes every file on it. */
void flash_release_if_failed(struct engine *engine);

#endif
