/* Words as people type them. The caller frees what is not const with g_free. */
#ifndef EXCES_BASE_SPELLING_H
#define EXCES_BASE_SPELLING_H

#include <stdbool.h>

/* Without the spaces at either end, no-break and zero-width ones too. Takes any bytes. */
char *spelling_trim(const char *typed);

/* Trimmed, in lower case, and with a plain space for each run of spaces. */
char *spelling_fold(const char *typed);

/* Folded, with '_' for each space and hyphen: "Cache Size" is cache_size. */
char *spelling_key(const char *typed);

/* The word that the fewest edits lead to. `words` ends with NULL and is not empty. */
const char *spelling_nearest(const char *typed, const char *const *words);

/* Reads yes, true, on or 1, or their opposites. False for anything else. */
bool spelling_flag(const char *typed, bool *flag);

#endif
