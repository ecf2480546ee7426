#include <inttypes.h>

#include "base/clock.h"
#include "trace/words.h"

/* To the microsecond, without trailing zeros. */
static void add_time(GString *text, int64_t time)
{
    g_string_append_printf(text, "%" PRId64 ".%06" PRId64, time / SECOND, time % SECOND / 1000);
    while (text->str[text->len - 1] == '0')
        g_string_truncate(text, text->len - 1);
    if (text->str[text->len - 1] == '.')
        g_string_truncate(text, text->len - 1);
}

static void add_real(GString *text, double value)
{
    char digits[G_ASCII_DTOSTR_BUF_SIZE];

    g_string_append(text, g_ascii_formatd(digits, sizeof digits, "%.9g", value));
}

static void add_number(GString *text, uint64_t number)
{
    g_string_append_printf(text, " %" PRIu64, number);
}

static void add_setting(GString *text, const struct trace_key *key, const void *field)
{
    g_string_append_printf(text, " %s=", key->name);
    if (key->unit == TRACE_REAL)
        add_real(text, *(const double *)field);
    else if (key->unit == TRACE_RATE)
        g_string_append_printf(text, "%" PRIu64, *(const uint64_t *)field);
    else if (key->unit == TRACE_COUNT)
        g_string_append_printf(text, "%" PRIu32, *(const uint32_t *)field);
    else if (*(const int64_t *)field == NEVER)
        g_string_append(text, "never");
    else if (key->unit == TRACE_RULE && *(const int64_t *)field == SPINDOWN_AUTO)
        g_string_append(text, "auto");
    else
        add_time(text, *(const int64_t *)field);
}

static void add_hint(GString *text, const struct hint *hint)
{
    const int64_t times[] = {hint->first_access, hint->last_access};

    g_string_append_printf(text, " %s", trace_patterns[hint->pattern - HINT_SEQUENTIAL]);
    for (size_t i = 0; i < G_N_ELEMENTS(times); i++) {
        g_string_append(text, times[i] == HINT_TIME_UNKNOWN ? " -" : " ");
        if (times[i] != HINT_TIME_UNKNOWN)
            add_time(text, times[i]);
    }
    for (uint32_t i = 0; i < hint->cluster_count; i++) {
        add_number(text, hint->clusters[i].offset);
        add_number(text, hint->clusters[i].length);
        g_string_append_c(text, ' ');
        add_real(text, hint->clusters[i].probability);
    }
}

void trace_line_format(GString *text, const struct trace_line *line)
{
    add_time(text, line->time);
    g_string_append_printf(text, " %s", trace_verbs[line->verb]);
    if (line->verb != TRACE_END)
        add_number(text, line->subject);
    switch (line->verb) {
    case TRACE_DISK:
        for (const struct trace_key *key = trace_keys; key->name; key++)
            add_setting(text, key, (const char *)line->settings + key->offset);
        break;
    case TRACE_FILE:
        add_number(text, line->disk);
        add_number(text, line->length);
        break;
    case TRACE_READ:
    case TRACE_WRITE:
        add_number(text, line->offset);
        add_number(text, line->length);
        break;
    case TRACE_SIZE:
        add_number(text, line->length);
        break;
    case TRACE_NEXT:
        for (unsigned i = 0; i < line->successors->len; i++)
            add_number(text, g_array_index(line->successors, uint64_t, i));
        break;
    case TRACE_HINT:
        add_hint(text, line->hint);
        break;
    default:
        break;
    }
    g_string_append_c(text, '\n');
}
