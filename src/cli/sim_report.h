/* What `exces sim` prints. */
#ifndef EXCES_CLI_SIM_REPORT_H
#define EXCES_CLI_SIM_REPORT_H

#include "sim/sim.h"

struct sim_row {
    struct sim_setup setup;
    struct sim_result result;
};

struct sim_report {
    const char *name;
    const char *summary; /* NULL for a trace */
    const struct workload *workload;
    GArray *rows; /* by cache size, the smallest first */
};

void sim_print_table(const struct sim_report *report);
void sim_print_json(const struct sim_report *report);

#endif
