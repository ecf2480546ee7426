/*
 * Notices when request follows request, as when a program works through a tree. For as long as that
 * lasts a thread watches the flow, and has the reader escort the caller (escort.h) if there is only
 * one and its requests are short. The flow ends within milliseconds if the reader starves or waits.
 */
#ifndef EXCES_FUSE_FLOW_H
#define EXCES_FUSE_FLOW_H

#include <stdbool.h>
#include <sys/types.h>

struct flow;

/* `on_end` is called after each flow, once flow_is_watched is false. It must not wait. */
struct flow *flow_start(void (*on_end)(void *context), void *context);
void flow_stop(struct flow *flow);

/*
 * For the reader. `caller` is a thread's id, or 0 if that is not known. Returns whether others
 * should be served beside this request, however quickly it goes.
 */
bool flow_note_request(struct flow *flow, pid_t caller, bool is_long);
bool flow_is_watched(const struct flow *flow);
bool flow_is_escorted(const struct flow *flow);

/* Ends the flow. A thread calls it when it becomes the reader, and when it has ceased to be. */
void flow_note_new_reader(struct flow *flow);

#endif
