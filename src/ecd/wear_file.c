#include "ecd/wear_file.h"

#include <errno.h>
#include <inttypes.h>

#include "base/checksum.h"
#include "base/io.h"
#include "base/wire.h"

#define FILE_NAME    "wear"
#define GROUP        "wear"
#define WEAR_VERSION 1

static uint64_t sum_wear(const struct wear *wear)
{
    uint8_t bytes[(WEAR_HOURS + 1) * sizeof(uint64_t)];

    wire_store_u64(bytes, (uint64_t)wear->hour);
    for (size_t i = 0; i < WEAR_HOURS; i++)
        wire_store_u64(bytes + (i + 1) * sizeof(uint64_t), wear->hours[i]);
    return checksum(bytes, sizeof bytes, wear->total);
}

int wear_file_read(int cache_dir, struct wear *wear)
{
    g_autoptr(GKeyFile) file = g_key_file_new();
    g_autofree char *text = NULL;
    struct wear found = {0};

    *wear = found;
    if (io_read_file(cache_dir, FILE_NAME, &text) < 0 ||
        !g_key_file_load_from_data(file, text, strlen(text), G_KEY_FILE_NONE, NULL))
        return 0;
    if (g_key_file_get_uint64(file, GROUP, "version", NULL) > WEAR_VERSION)
        return -EPROTO;
    g_auto(GStrv) hours = g_key_file_get_string_list(file, GROUP, "hours", NULL, NULL);
    found.total = g_key_file_get_uint64(file, GROUP, "total", NULL);
    found.hour = g_key_file_get_int64(file, GROUP, "hour", NULL);
    for (size_t i = 0; hours && hours[i] && i < WEAR_HOURS; i++)
        found.hours[i] = g_ascii_strtoull(hours[i], NULL, 10);
    if (found.hour >= 0 && found.hour <= UINT32_MAX &&
        g_key_file_get_uint64(file, GROUP, "checksum", NULL) == sum_wear(&found))
        *wear = found;
    return 0;
}

int wear_file_write(int cache_dir, const struct wear *wear)
{
    g_autoptr(GString) text = g_string_new(NULL);

    g_string_printf(text, "[" GROUP "]\nversion=%d\ntotal=%" PRIu64 "\nhour=%" PRId64 "\nhours=",
                    WEAR_VERSION, wear->total, wear->hour);
    for (size_t i = 0; i < WEAR_HOURS; i++)
        g_string_append_printf(text, "%" PRIu64 ";", wear->hours[i]);
    g_string_append_printf(text, "\nchecksum=%" PRIu64 "\n", sum_wear(wear));
    return io_replace_file(cache_dir, FILE_NAME, text->str);
}
