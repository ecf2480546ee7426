#include "policy/psbc_norm.h"

#define FIRST_RESOLUTION 16

/* At either end, one rate in twenty is taken for an outlier. */
#define RATES_PER_OUTLIER 20

void norm_init(struct norm *norm)
{
    *norm = (struct norm){.resolution = FIRST_RESOLUTION, .is_rising = true};
}

unsigned norm_apply(const struct norm *norm, double rate)
{
    if (rate <= norm->floor)
        return 1;
    if (rate >= norm->ceiling)
        return 1 + norm->resolution;
    return 1 + (unsigned)((rate - norm->floor) * norm->resolution / (norm->ceiling - norm->floor));
}

static int compare_rates(gconstpointer a, gconstpointer b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

void norm_fit(struct norm *norm, GArray *rates)
{
    unsigned outliers = rates->len / RATES_PER_OUTLIER;

    if (rates->len == 0)
        return;
    g_array_sort(rates, compare_rates);
    norm->floor = g_array_index(rates, double, outliers);
    norm->ceiling = g_array_index(rates, double, rates->len - 1 - outliers);
}

void norm_tune(struct norm *norm)
{
    unsigned resolution = norm->resolution;

    if (norm->regular_saved > norm->victims_lost) {
        resolution = norm->is_rising ? resolution + 1 : resolution - 1;
    } else if (norm->regular_saved < norm->victims_lost) {
        norm->is_rising = !norm->is_rising;
        resolution = norm->is_rising ? resolution * 2 : resolution / 2;
    }
    norm->resolution = CLAMP(resolution, 1, NORM_RESOLUTION_MAX);
    norm->regular_saved = norm->victims_lost = 0;
}
