/* Feeds the control channel's framing and parsers, through a real pair of sockets. */
#include <unistd.h>

#include "base/text.h"
#include "control/hint_json.h"

#define INPUT_MAX 16384 /* fits a socket's buffer, so one write cannot block */

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_hints(json_object *message)
{
    g_autoptr(GPtrArray) hints = hint_records_new();
    g_autoptr(GPtrArray) programs = learned_list_new();

    if (hint_json_parse_import(message, hints, programs, NULL) < 0)
        return;
    for (unsigned i = 0; i < hints->len; i++)
        g_assert(!hint_find_fault(&((const struct hint_record *)hints->pdata[i])->hint));
}

/* A request that was understood must mean the same once it is written out again. */
static void check_request(const GString *line)
{
    struct control_request request;
    struct control_request again;
    struct error error;
    g_autoptr(json_object) parsed = protocol_parse_message(line->str, line->len);

    check_hints(parsed);
    if (protocol_parse_request(parsed, &request, &error) < 0) {
        g_autofree char *shown = text_escape(error.text);

        g_assert(g_utf8_validate(shown, -1, NULL));
        return;
    }
    g_autoptr(json_object) message = protocol_format_request(&request);
    const char *text = json_object_to_json_string(message);
    g_autoptr(json_object) reparsed = protocol_parse_message(text, strlen(text));
    g_assert(protocol_parse_request(reparsed, &again, &error) == 0);
    g_assert(again.command == request.command);
    g_assert(request.command != CONTROL_WARM ||
             (again.node == request.node && again.names_only == request.names_only));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* The JSON parser is not instrumented, so the fuzzer is handed the way into a request. */
    const char *openings[] = {
        "", "{\"version\":1,\"command\":", "{\"version\":1,\"command\":\"warm\",\"node\":",
        "{\"hints\":[{\"path\":\"a\",\"pattern\":\"random\",\"clusters\":[{",
        CONTROL_SOCKET_PREFIX};
    g_autoptr(GString) unread = g_string_new(NULL);
    g_autoptr(GString) line = g_string_new(NULL);
    struct control_address address;
    int ends[2];

    if (size == 0 || size > INPUT_MAX)
        return 0;
    g_string_assign(line, openings[data[0] % G_N_ELEMENTS(openings)]);
    g_string_append_len(line, (const char *)data + 1, (gssize)size - 1);
    g_assert(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    g_assert(write(ends[0], line->str, line->len) == (ssize_t)line->len);
    close(ends[0]);
    while (protocol_receive(ends[1], unread, CONTROL_MAX_REQUEST, line) == 0) {
        check_request(line);
        protocol_parse_address(line->str, &address);
    }
    close(ends[1]);
    return 0;
}
