#include "base/units.h"

#include <errno.h>
#include <glib.h>
#include <inttypes.h>
#include <string.h>

#include "base/extent.h"
#include "base/spelling.h"

#define MINUTE (60 * SECOND)
#define HOUR   (60 * MINUTE)
#define DAY    (24 * HOUR)
#define DIGITS "0123456789"

#define LARGEST_QUANTITY 1e6

/* A table of units ends with a zero factor. */
struct unit {
    uint64_t factor;
    const char *names[6];
};

static const struct unit size_units[] = {
    {1, {"", "b", "byte", "bytes"}},
    {KIB, {"k", "kb", "ki", "kib", "kilobyte", "kilobytes"}},
    {MIB, {"m", "mb", "mi", "mib", "megabyte", "megabytes"}},
    {GIB, {"g", "gb", "gi", "gib", "gigabyte", "gigabytes"}},
    {1024 * GIB, {"t", "tb", "ti", "tib", "terabyte", "terabytes"}},
    {0},
};

static const struct unit duration_units[] = {
    {MILLISECOND, {"ms", "msec"}},
    {SECOND, {"", "s", "sec", "secs", "second", "seconds"}},
    {MINUTE, {"m", "min", "mins", "minute", "minutes"}},
    {HOUR, {"h", "hr", "hrs", "hour", "hours"}},
    {DAY, {"d", "day", "days"}},
    {7 * DAY, {"w", "week", "weeks"}},
    {0},
};

/* Zero for an unknown name. */
static uint64_t find_factor(const struct unit *units, const char *name)
{
    for (; units->factor; units++)
        for (size_t i = 0; i < G_N_ELEMENTS(units->names) && units->names[i]; i++)
            if (strcmp(name, units->names[i]) == 0)
                return units->factor;
    return 0;
}

/* 0.DIGITS times `factor`, rounded down. Going from the last digit keeps it exact. */
static uint64_t scale_fraction(const char *digits, size_t count, uint64_t factor)
{
    uint64_t scaled = 0;

    while (count--)
        scaled = (scaled + (uint64_t)(digits[count] - '0') * factor) / 10;
    return scaled;
}

static int parse_quantity(const char *text, const struct unit *units, uint64_t *quantity)
{
    g_autofree char *whole = spelling_fold(text);
    size_t whole_digits = strspn(whole, DIGITS);
    const char *fraction = whole + whole_digits + (whole[whole_digits] == '.');
    size_t fraction_digits = strspn(fraction, DIGITS);
    const char *name = fraction + fraction_digits;
    uint64_t factor = find_factor(units, name + (*name == ' '));
    uint64_t value = 0;

    if (!factor || whole_digits + fraction_digits == 0)
        return -EINVAL;
    /* "1.5" is a forgotten unit, not one byte. */
    if (factor == 1 && fraction_digits)
        return -EINVAL;
    for (size_t i = 0; i < whole_digits; i++)
        if (!g_uint64_checked_mul(&value, value, 10) ||
            !g_uint64_checked_add(&value, value, (uint64_t)(whole[i] - '0')))
            return -ERANGE;
    if (!g_uint64_checked_mul(&value, value, factor) ||
        !g_uint64_checked_add(&value, value, scale_fraction(fraction, fraction_digits, factor)))
        return -ERANGE;
    *quantity = value;
    return 0;
}

int units_parse_size(const char *text, uint64_t *bytes)
{
    return parse_quantity(text, size_units, bytes);
}

bool units_parse_real(const char *text, const char *unit, double *quantity)
{
    g_autofree char *digits = g_strndup(text, strspn(text, DIGITS "."));
    const char *rest = text + strlen(digits);
    char *end;

    *quantity = g_ascii_strtod(digits, &end);
    rest += strspn(rest, " ");
    return *digits && !*end && *quantity <= LARGEST_QUANTITY &&
           (!*rest || g_ascii_strcasecmp(rest, unit) == 0);
}

/* The length of a first number and its unit, such as "1 h " in "1 h 30 min". */
static size_t term_length(const char *text)
{
    size_t length = strspn(text, DIGITS ".");

    return length + strcspn(text + length, DIGITS ".");
}

int units_parse_duration(const char *text, int64_t *nanoseconds)
{
    g_autofree char *folded = spelling_fold(text);
    bool is_sum = folded[term_length(folded)] != '\0';
    const char *at = folded;
    uint64_t total = 0;

    do {
        g_autofree char *term = g_strchomp(g_strndup(at, term_length(at)));
        uint64_t value;
        /* In "1h30" the 30 could be minutes or seconds. */
        int result = is_sum && !term[strspn(term, DIGITS ".")]
                         ? -EINVAL
                         : parse_quantity(term, duration_units, &value);

        if (result < 0)
            return result;
        if (value > UNITS_MAX_DURATION - total)
            return -ERANGE;
        total += value;
        at += term_length(at);
    } while (*at);
    *nanoseconds = (int64_t)total;
    return 0;
}

char *units_format_size(uint64_t bytes)
{
    static const char *const names[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};

    for (unsigned i = 0;; i++) {
        uint64_t unit = UINT64_C(1) << (10 * i);
        uint64_t tenths = bytes / unit * 10 + (bytes % unit * 10 + unit / 2) / unit;

        if (bytes / unit >= 1024 || tenths >= 10240)
            continue;
        if (tenths % 10 == 0)
            return g_strdup_printf("%" PRIu64 " %s", tenths / 10, names[i]);
        return g_strdup_printf("%" PRIu64 ".%" PRIu64 " %s", tenths / 10, tenths % 10, names[i]);
    }
}

char *units_format_duration(int64_t nanoseconds)
{
    static const struct {
        int64_t length;
        const char *name;
    } steps[] = {{DAY, "d"}, {HOUR, "h"}, {MINUTE, "min"}, {SECOND, "s"}};

    for (size_t i = 0; i + 1 < G_N_ELEMENTS(steps); i++) {
        int64_t major = nanoseconds / steps[i].length;
        int64_t minor = nanoseconds % steps[i].length / steps[i + 1].length;

        if (major > 0 && minor > 0)
            return g_strdup_printf("%" PRId64 " %s %" PRId64 " %s", major, steps[i].name, minor,
                                   steps[i + 1].name);
        if (major > 0)
            return g_strdup_printf("%" PRId64 " %s", major, steps[i].name);
    }
    if (nanoseconds >= MILLISECOND && nanoseconds < SECOND)
        return g_strdup_printf("%" PRId64 " ms", nanoseconds / MILLISECOND);
    return g_strdup_printf("%" PRId64 " s", MAX(nanoseconds, 0) / SECOND);
}
