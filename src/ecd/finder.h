/* Watches, through libudev and the mount table, for flash that is enrolled for one SOURCE. */
#ifndef EXCES_ECD_FINDER_H
#define EXCES_ECD_FINDER_H

#include <stdbool.h>

struct finder;

/* The calls come one at a time from the finder's thread, with no lock held, and may take long. */
struct finder_listener {
    /*
     * Enrolled flash is mounted; `dir` is what cache= would name. It is offered once each time it
     * is mounted, and again when other flash has vanished, unless it was taken.
     */
    bool (*appeared)(void *context, const char *dir);

    /* The device or the mount under the directory given to finder_follow has gone. */
    void (*vanished)(void *context);
    void *context;
};

/* With `seeks` false it only follows. Starts no thread, so the caller may fork. */
struct finder *finder_create(const char *state_dir, const char *source_identity, bool seeks);
void finder_start(struct finder *finder, const struct finder_listener *listener);
void finder_destroy(struct finder *finder);

/* The directory of enrolled flash that is mounted now, or NULL. Free it with g_free. */
char *finder_look(struct finder *finder);

/* Names the directory that is in use, or none. Thread-safe, and may be called from a listener. */
void finder_follow(struct finder *finder, const char *dir);

#endif
