#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "control/protocol.h"

#define SOCKET "exces-0b1e5c3a-7d42-4f60-9a18-2c6e8d0f4b57"

/* Parses a copy with no terminator, so that a sanitizer sees any overrun. ' stands for ". */
static int parse_bytes(const char *text, size_t length, struct control_request *request)
{
    g_autofree char *line = g_memdup2(text, length);

    for (size_t i = 0; i < length; i++)
        if (line[i] == '\'')
            line[i] = '"';
    g_autoptr(json_object) message = protocol_parse_message(line, length);
    return protocol_parse_request(message, request, NULL);
}

static int parse(const char *text)
{
    struct control_request request;

    return parse_bytes(text, strlen(text), &request);
}

static void requests_survive_the_round_trip(void **state G_GNUC_UNUSED)
{
    static const struct control_request requests[] = {
        {.command = CONTROL_STATUS},
        {.command = CONTROL_ATTACH, .dir = "/odd \xff\n%41"},
        {.command = CONTROL_WARM, .node = 2, .heads = true},
        {.command = CONTROL_WARM, .node = 1, .names_only = false},
        {.command = CONTROL_WARM, .node = UINT64_MAX - 1, .names_only = true},
        {.command = CONTROL_FLUSH},
        {.command = CONTROL_SLEEP},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(requests); i++) {
        g_autoptr(json_object) message = protocol_format_request(&requests[i]);
        const char *line = json_object_to_json_string(message);
        struct control_request parsed;

        assert_int_equal(parse_bytes(line, strlen(line), &parsed), 0);
        assert_int_equal(parsed.command, requests[i].command);
        assert_int_equal(parsed.node, requests[i].node);
        assert_int_equal(parsed.names_only, requests[i].names_only);
        assert_int_equal(parsed.heads, requests[i].heads);
        assert_string_equal(parsed.dir, requests[i].dir);
        for (size_t length = 0; length < strlen(line); length++)
            assert_int_equal(parse_bytes(line, length, &parsed), -EBADMSG);
    }
}

static void malformed_requests_are_refused(void **state G_GNUC_UNUSED)
{
    static const char *const lines[] = {
        "null",
        "[1]",
        "{'command':'status'}",
        "{'version':'1','command':'status'}",
        "{'version':1}",
        "{'version':1,'command':7}",
        "{'version':1,'command':'status\\u0000x'}",
        "{'version':1,'command':'status'} {}",
        "{'version':1,'command':'status','x':'\xff'}",
        "{'version':1,'command':'status','x':[[[[[[[[[[]]]]]]]]]]}",
        "{'version':1,'command':'warm'}",
        "{'version':1,'command':'warm','node':-1}",
        "{'version':1,'command':'warm','node':1.5}",
        "{'version':1,'command':'warm','node':'1'}",
        "{'version':1,'command':'warm','node':99999999999999999999}",
        "{'version':1,'command':'warm','node':1,'names_only':'no'}",
    };
    static const char with_zero[] = "{'version':1,'command':'status'}\0x";
    struct control_request request;

    for (size_t i = 0; i < G_N_ELEMENTS(lines); i++)
        if (parse(lines[i]) != -EBADMSG)
            fail_msg("not refused: %s", lines[i]);
    assert_int_equal(parse_bytes(with_zero, sizeof with_zero - 1, &request), -EBADMSG);
}

static void newer_clients_are_told_apart(void **state G_GNUC_UNUSED)
{
    assert_int_equal(parse("{'version':2,'command':'status'}"), -EPROTONOSUPPORT);
    assert_int_equal(parse("{'version':4294967297,'command':'status'}"), -EPROTONOSUPPORT);
    assert_int_equal(parse("{'version':1,'command':'dance'}"), -EOPNOTSUPP);
    assert_int_equal(parse("{'version':1,'command':'status','extra':[1]}"), 0);
}

static void only_our_addresses_are_accepted(void **state G_GNUC_UNUSED)
{
    static const char *const foreign[] = {
        "",           "other 1",     "exces-short 1",
        SOCKET,       SOCKET " ",    SOCKET " -1",
        SOCKET "0 1", SOCKET " 1 2", "exces-zzzzzzzz-7d42-4f60-9a18-2c6e8d0f4b57 1",
    };
    g_autofree char *text = protocol_format_address(SOCKET, UINT64_MAX - 1);
    struct control_address address;

    assert_true(protocol_parse_address(text, &address));
    assert_string_equal(address.socket, SOCKET);
    assert_int_equal(address.node, UINT64_MAX - 1);
    for (size_t i = 0; i < G_N_ELEMENTS(foreign); i++)
        assert_false(protocol_parse_address(foreign[i], &address));
}

/* A socket that yields `bytes` and then ends. */
static int socket_holding(const char *bytes)
{
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    assert_int_equal(write(ends[1], bytes, strlen(bytes)), strlen(bytes));
    close(ends[1]);
    return ends[0];
}

static void lines_are_split_across_reads(void **state G_GNUC_UNUSED)
{
    g_autofree char *longest = g_strnfill(10000, 'x');
    g_autofree char *bytes = g_strconcat("one\n\n", longest, "\nunfinished", NULL);
    const char *const expected[] = {"one", "", longest};
    g_autoptr(GString) unread = g_string_new(NULL);
    g_autoptr(GString) line = g_string_new(NULL);
    int fd = socket_holding(bytes);

    for (size_t i = 0; i < G_N_ELEMENTS(expected); i++) {
        assert_int_equal(protocol_receive(fd, unread, 10000, line), 0);
        assert_string_equal(line->str, expected[i]);
    }
    assert_int_equal(protocol_receive(fd, unread, 10000, line), -ECONNRESET);
    close(fd);
}

static void long_lines_are_refused_ended_or_not(void **state G_GNUC_UNUSED)
{
    static const char *const inputs[] = {"12345\n", "12345"};

    for (size_t i = 0; i < G_N_ELEMENTS(inputs); i++) {
        g_autoptr(GString) unread = g_string_new(NULL);
        g_autoptr(GString) line = g_string_new(NULL);
        int fd = socket_holding(inputs[i]);

        assert_int_equal(protocol_receive(fd, unread, 4, line), -EMSGSIZE);
        close(fd);
    }
}

static void errors_travel_escaped_on_one_line(void **state G_GNUC_UNUSED)
{
    g_autoptr(json_object) reply = protocol_error_reply(-ENOENT, "a\n\xff/");
    g_autoptr(GString) unread = g_string_new(NULL);
    g_autoptr(GString) line = g_string_new(NULL);
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    assert_int_equal(protocol_send(ends[0], reply, 0), 0);
    assert_int_equal(protocol_receive(ends[1], unread, CONTROL_MAX_REPLY, line), 0);
    assert_string_equal(line->str, "{\"error\":{\"code\":2,\"message\":\"a\\\\x0a\\\\xff/\"}}");
    close(ends[1]);
    assert_int_equal(protocol_send(ends[0], reply, 0), -EPIPE);
    close(ends[0]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(requests_survive_the_round_trip),
        cmocka_unit_test(malformed_requests_are_refused),
        cmocka_unit_test(newer_clients_are_told_apart),
        cmocka_unit_test(only_our_addresses_are_accepted),
        cmocka_unit_test(lines_are_split_across_reads),
        cmocka_unit_test(long_lines_are_refused_ended_or_not),
        cmocka_unit_test(errors_travel_escaped_on_one_line),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
