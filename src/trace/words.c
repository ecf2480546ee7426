#include "trace/words.h"

#define OF_PROFILE(name, unit)                                                                     \
    {                                                                                              \
#name, unit, offsetof(struct trace_disk, spindown.profile.name)                            \
    }

const struct trace_key trace_keys[] = {
    OF_PROFILE(active_watts, TRACE_REAL),
    OF_PROFILE(idle_watts, TRACE_REAL),
    OF_PROFILE(standby_watts, TRACE_REAL),
    OF_PROFILE(spin_up_time, TRACE_TIME),
    OF_PROFILE(spin_up_joules, TRACE_REAL),
    OF_PROFILE(spin_down_time, TRACE_TIME),
    OF_PROFILE(spin_down_joules, TRACE_REAL),
    OF_PROFILE(access_time, TRACE_TIME),
    OF_PROFILE(transfer_rate, TRACE_RATE),
    OF_PROFILE(least_timeout, TRACE_TIME),
    OF_PROFILE(spin_ups_a_day, TRACE_COUNT),
    {"spindown", TRACE_RULE, offsetof(struct trace_disk, spindown.timeout)},
    {"max_spinups", TRACE_COUNT, offsetof(struct trace_disk, spindown.max_spinups)},
    {"max_dirty_age", TRACE_LIMIT, offsetof(struct trace_disk, max_dirty_age)},
    {0},
};

const char *const trace_verbs[TRACE_VERBS + 1] = {
    [TRACE_DISK] = "disk",   [TRACE_CHANGE] = "change", [TRACE_SYNC] = "sync",
    [TRACE_USE] = "use",     [TRACE_FILE] = "file",     [TRACE_READ] = "read",
    [TRACE_WRITE] = "write", [TRACE_SIZE] = "size",     [TRACE_DELETE] = "delete",
    [TRACE_NEXT] = "next",   [TRACE_HINT] = "hint",     [TRACE_END] = "end",
};

const char *const trace_patterns[] = {"sequential", "loop", "random", NULL};
