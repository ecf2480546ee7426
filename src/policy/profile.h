/* What a disk consumes and how much stopping it bears. docs/power.md gives the sources. */
#ifndef EXCES_POLICY_PROFILE_H
#define EXCES_POLICY_PROFILE_H

#include <stdbool.h>
#include <stdint.h>

/* Plain data: copy it freely. Times are nanoseconds. */
struct profile {
    char name[64];
    double active_watts;
    double idle_watts; /* more than standby_watts */
    double standby_watts;
    int64_t spin_up_time;
    double spin_up_joules;
    int64_t spin_down_time;
    double spin_down_joules;
    int64_t access_time;     /* a seek and half a turn; 0 if unknown */
    uint64_t transfer_rate;  /* bytes a second; 0 if unknown */
    int64_t least_timeout;   /* of spindown=auto */
    uint32_t spin_ups_a_day; /* the budget of spindown=auto; 0: none */
};

/* A built-in profile, in any letter case; or NULL. */
const struct profile *profile_find(const char *name);

/* Kind to a 3.5" disk. */
const struct profile *profile_default(void);

/* The built-in names, joined by ", ". The caller frees the result with g_free. */
char *profile_list_names(void);

/* The idle period at which stopping at once costs as much energy as spinning on. */
int64_t profile_break_even(const struct profile *profile);

/* How long a spinning disk takes over a request. What is unknown is taken from the default. */
int64_t profile_service_time(const struct profile *profile, uint64_t bytes, bool seeks);

#endif
