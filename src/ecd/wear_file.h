/* The flash's own record of how much was written to it. docs/format.md has the format. */
#ifndef EXCES_ECD_WEAR_FILE_H
#define EXCES_ECD_WEAR_FILE_H

#include "policy/wear.h"

/* A missing or damaged record reads as zeros. So does a newer one, which gives -EPROTO. */
int wear_file_read(int cache_dir, struct wear *wear);
int wear_file_write(int cache_dir, const struct wear *wear);

#endif
