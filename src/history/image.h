/* A history as the bytes of its file, which docs/format.md describes. */
#ifndef EXCES_HISTORY_IMAGE_H
#define EXCES_HISTORY_IMAGE_H

#include "history/history.h"

GBytes *history_encode(const struct history *history);

/* Safe on any bytes. Fails with -EBADMSG for damage, and -EPROTO for a newer version. */
int history_decode(GBytes *image, struct history **decoded);

#endif
