#include "base/checksum.h"

#include <glib.h>
#include <xxhash.h>

/* Makes the call below pick the widest vector instructions that this CPU has. */
#ifdef HAVE_XXH3_DISPATCH
#include <xxh_x86dispatch.h>
#endif

uint64_t checksum(const void *data, size_t length, uint64_t seed)
{
    return XXH3_64bits_withSeed(data, length, seed);
}

uint64_t checksum_new_seed(void)
{
    return ((uint64_t)g_random_int() << 31 ^ g_random_int()) | 1;
}
