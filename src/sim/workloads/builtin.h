/* The workloads that come with `exces sim`. docs/simulator.md says what each assumes. */
#ifndef EXCES_SIM_WORKLOADS_BUILTIN_H
#define EXCES_SIM_WORKLOADS_BUILTIN_H

#include "sim/workloads/script.h"

struct builtin {
    const char *name;
    const char *summary;
    void (*write)(struct script *script);
};

/* It ends with a NULL name. */
extern const struct builtin builtins[];

/* NULL if there is none of that name. */
const struct builtin *builtin_find(const char *name);

struct workload *builtin_create(const struct builtin *builtin);

void write_programming(struct script *script);
void write_networking(struct script *script);
void write_mobile(struct script *script);
void write_server(struct script *script);
void write_playback(struct script *script);
void write_concurrent(struct script *script);
void write_make(struct script *script);
void write_speech(struct script *script);
void write_idle(struct script *script);
void write_developer(struct script *script);
void write_office(struct script *script);
void write_postmark(struct script *script);
void write_home_week(struct script *script);
void write_evening(struct script *script);

#endif
