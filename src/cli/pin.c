#include <stdio.h>

#include "cli/hint.h"
#include "cli/warm.h"

enum {
    FLAG_LIST
};

static int list_pins(const char *path)
{
    g_autoptr(json_object) result = NULL;
    int status = hint_ask_mount(path, path, protocol_new_request(CONTROL_PINS), &result);
    json_object *pins = json_object_object_get(result, "pins");
    size_t count = reply_length(pins);

    for (size_t i = 0; i < count; i++) {
        g_autofree char *pin = hint_show_bytes(json_object_array_get_idx(pins, i));

        puts(pin);
    }
    return status;
}

static int run_pin(const struct cli_arguments *arguments)
{
    int status = EXIT_SUCCESS;

    if (!arguments->flags[FLAG_LIST])
        return warm_and_pin(arguments);
    for (size_t i = 0; i < arguments->operand_count; i++)
        status |= list_pins(arguments->operands[i]);
    return status;
}

const struct subcommand pin_subcommand = {
    .name = "pin",
    .summary = "Keep files and directories on flash",
    .operand = "PATH",
    .operand_repeats = true,
    .flags = {[FLAG_LIST] = {"--list", "only show the pins at and beneath each PATH"}},
    .run = run_pin,
};
