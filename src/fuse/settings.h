/* What may follow -o: the options of EXCES, those for the kernel, and their defaults. */
#ifndef EXCES_FUSE_SETTINGS_H
#define EXCES_FUSE_SETTINGS_H

#include "base/error.h"
#include "fuse/options.h"

/* Fills `options` with the defaults. The caller frees it with options_free. */
void settings_init(struct mount_options *options);

/* Applies NAME or NAME=VALUE; a later option overrides an earlier one. Returns 0 or -EINVAL. */
int settings_take(struct mount_options *options, const char *option, struct error *error);

enum setting_kind settings_kind(const char *name);

/* The option, or the word `also`, that `typed` most resembles. */
const char *settings_nearest(const char *typed, const char *also);

/* Completes the engine's and the kernel's share. Call it once, after resolving the paths. */
void settings_finish(struct mount_options *options);

#endif
