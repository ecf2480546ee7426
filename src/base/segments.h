/*
 * A directory of numbered, append-only files, as the journal and the store both keep. Thread-safe.
 * A segment stays readable while it is held, even after its removal.
 */
#ifndef EXCES_BASE_SEGMENTS_H
#define EXCES_BASE_SEGMENTS_H

#include <glib.h>
#include <stdint.h>

struct segments;

struct segment {
    uint32_t number;
    int fd;
    _Atomic uint64_t size; /* changed through segments_resize */
    _Atomic int64_t live;  /* for the owner's use */
};

/* An empty set, with no directory yet. */
struct segments *segments_new(void);
void segments_free(struct segments *segments);

/*
 * Opens the files in `name` beneath `parent`, creating that directory if need be; and closes them.
 * Only segments_get and what it returns may be in use meanwhile.
 */
int segments_attach(struct segments *segments, int parent, const char *name);
void segments_detach(struct segments *segments);
int segments_dir(const struct segments *segments);

/* These return held segments; the first two return NULL where there is none. */
struct segment *segments_get(struct segments *segments, uint32_t number);
struct segment *segments_last(struct segments *segments);
int segments_create(struct segments *segments, struct segment **created);
GPtrArray *segments_all(struct segments *segments); /* ascending; unref releases them */

void segment_release(struct segment *segment);

/* Records a segment's size, before writing up to it. */
void segments_resize(struct segments *segments, struct segment *segment, uint64_t size);
int segments_remove(struct segments *segments, uint32_t number);

/* The sum of all sizes. */
uint64_t segments_size(struct segments *segments);

/* How much they have grown in all, whatever was removed or detached since. */
uint64_t segments_written(const struct segments *segments);

#endif
