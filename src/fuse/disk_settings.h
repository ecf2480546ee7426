/* The mount options that concern a disk. As NAME@SUBDIR=VALUE they concern the one mounted there.
 */
#ifndef EXCES_FUSE_DISK_SETTINGS_H
#define EXCES_FUSE_DISK_SETTINGS_H

#include "engine/engine.h"
#include "fuse/setting_kind.h"

struct disk_settings;

struct disk_settings *disk_settings_new(void);
void disk_settings_free(struct disk_settings *settings);

/* `name` may end in @SUBDIR. */
enum setting_kind disk_settings_kind(const char *name);
void disk_settings_add_names(GPtrArray *names);

/* Lets profile= name these too: a struct profile for each name, as spelling_fold gives it. */
void disk_settings_use_profiles(struct disk_settings *settings, GHashTable *profiles);

/* Returns 1 if it took the option, 0 if it is none of these, or -EINVAL. */
int disk_settings_take(struct disk_settings *settings, const char *option, struct error *error);

/* Fills in `config`, which then points into `settings`. */
void disk_settings_finish(struct disk_settings *settings, struct engine_config *config);

#endif
