#include "fuse/option_list.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/text.h"
#include "fuse/settings.h"

static int keep(void *options, const char *option, int key G_GNUC_UNUSED,
                struct fuse_args *kept G_GNUC_UNUSED)
{
    g_ptr_array_add(options, g_strdup(option));
    return 0;
}

void option_list_split(const char *list, GPtrArray *options)
{
    char *words[] = {"exces-fuse", "-o", (char *)list, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(3, words);

    /* libfuse does it, so that backslashes work as for every other FUSE filesystem. */
    if (fuse_opt_parse(&arguments, options, NULL, keep) < 0)
        abort();
    fuse_opt_free_args(&arguments);
}

static bool is_overridden(const GPtrArray *taken, unsigned index)
{
    const char *option = taken->pdata[index];
    size_t length = strcspn(option, "=");
    g_autofree char *name = g_strndup(option, length);

    for (unsigned later = index + 1; settings_kind(name) != SETTING_ITEM && later < taken->len;
         later++)
        if (strncmp(option, taken->pdata[later], length + 1) == 0)
            return true;
    return false;
}

static void append_escaped(GString *list, const char *option)
{
    g_autofree char *shown = text_escape(option);
    bool is_printable = strcmp(shown, option) == 0;

    for (const char *at = option; *at; at++) {
        if (*at == ',' || *at == '\\')
            g_string_append_c(list, '\\');
        if (is_printable || g_ascii_isprint(*at))
            g_string_append_c(list, *at);
        else
            g_string_append_printf(list, "\\%03o", (unsigned char)*at);
    }
}

char *option_list_format(const struct mount_options *options)
{
    GString *list = g_string_new(NULL);

    for (unsigned i = 0; i < options->taken->len; i++) {
        const char *option = options->taken->pdata[i];

        if (is_overridden(options->taken, i))
            continue;
        if (list->len > 0)
            g_string_append_c(list, ',');
        /* mount.exces counts in whole seconds. */
        if (g_str_has_prefix(option, "flash_wait="))
            g_string_append_printf(list, "flash_wait=%" PRId64,
                                   (options->flash_wait + SECOND - 1) / SECOND);
        else
            append_escaped(list, option);
    }
    if (list->len == 0)
        g_string_append(list, "defaults");
    return g_string_free(list, FALSE);
}
