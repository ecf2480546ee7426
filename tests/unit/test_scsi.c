#include <glib.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "disk/scsi.h"

#define READY 0x50

static struct scsi_reply descriptor_reply(uint8_t status, uint8_t count)
{
    return (struct scsi_reply){
        .status = SCSI_CHECK_CONDITION,
        .sense = {0x72, 0x01, 0x00, 0x1d, [7] = 14, 0x09, 12, [13] = count, [21] = status},
        .sense_length = 22,
    };
}

static struct scsi_reply fixed_reply(uint8_t status, uint8_t count)
{
    return (struct scsi_reply){
        .status = SCSI_CHECK_CONDITION,
        .sense = {0x70, 0, 0x01, 0, status, 0, count, 10, [13] = 0x1d},
        .sense_length = 18,
    };
}

static enum drives_state ata(struct scsi_reply reply)
{
    return scsi_read_state(SCSI_ATA_16, &reply);
}

static enum drives_state native(uint8_t key, uint8_t asc, uint8_t ascq)
{
    struct scsi_reply fixed = {.data = {0x70, 0, key, [7] = 10, [12] = asc, ascq},
                               .data_length = 18};
    struct scsi_reply descriptor = {.data = {0x72, key, asc, ascq}, .data_length = 8};
    enum drives_state answer = scsi_read_state(SCSI_NATIVE, &fixed);

    assert_int_equal(scsi_read_state(SCSI_NATIVE, &descriptor), answer);
    fixed.data_length = 13;
    assert_int_equal(scsi_read_state(SCSI_NATIVE, &fixed), DRIVES_UNKNOWN);
    return answer;
}

static void assert_command(struct scsi_command command, const char *bytes, size_t length)
{
    assert_int_equal(command.length, length);
    assert_memory_equal(command.bytes, bytes, length);
}

static void commands_are_as_the_standards_say(void **state)
{
    (void)state;
    assert_command(scsi_query_command(SCSI_ATA_16), "\x85\x06\x20\0\0\0\0\0\0\0\0\0\0\0\xe5\0", 16);
    assert_command(scsi_stop_command(SCSI_ATA_16), "\x85\x06\0\0\0\0\0\0\0\0\0\0\0\0\xe0\0", 16);
    assert_command(scsi_query_command(SCSI_ATA_12), "\xa1\x06\x20\0\0\0\0\0\0\xe5\0\0", 12);
    assert_command(scsi_stop_command(SCSI_ATA_12), "\xa1\x06\0\0\0\0\0\0\0\xe0\0\0", 12);
    assert_command(scsi_query_command(SCSI_NATIVE), "\x03\0\0\0\x12\0", 6);
    assert_command(scsi_stop_command(SCSI_NATIVE), "\x1b\0\0\0\x30\0", 6);
}

static void both_sense_formats_give_the_power_mode(void **state)
{
    (void)state;
    for (unsigned count = 0; count < 256; count++) {
        enum drives_state expected = DRIVES_UNKNOWN;

        if (count <= 1 || count == 0x40)
            expected = DRIVES_STOPPED;
        if (count == 0x41 || (count >= 0x80 && count <= 0x83) || count == 0xff)
            expected = DRIVES_SPINNING;
        assert_int_equal(ata(descriptor_reply(READY, (uint8_t)count)), expected);
        assert_int_equal(ata(fixed_reply(READY, (uint8_t)count)), expected);
    }
}

static void other_descriptors_are_skipped(void **state)
{
    (void)state;
    struct scsi_reply reply = {
        .status = SCSI_CHECK_CONDITION,
        .sense = {0x72, 0x01, 0x00, 0x1d, [7] = 18, 0x03, 2, 0x09, 12, 0x09, 12, [25] = READY},
        .sense_length = 26,
    };

    assert_int_equal(ata(reply), DRIVES_STOPPED);
    reply.sense[9] = 255;
    assert_int_equal(ata(reply), DRIVES_UNKNOWN);
}

static void truncated_replies_are_unknown(void **state)
{
    (void)state;
    for (uint8_t length = 0; length < 22; length++) {
        struct scsi_reply descriptor = descriptor_reply(READY, 0);
        struct scsi_reply fixed = fixed_reply(READY, 0);

        descriptor.sense_length = length;
        fixed.sense_length = length % 14;
        assert_int_equal(ata(descriptor), DRIVES_UNKNOWN);
        assert_int_equal(ata(fixed), DRIVES_UNKNOWN);
        descriptor.sense_length = 22;
        descriptor.sense[7] = length % 14;
        assert_int_equal(ata(descriptor), DRIVES_UNKNOWN);
    }
}

static void malformed_replies_are_not_standby(void **state)
{
    (void)state;
    static const uint8_t statuses[] = {0x00, 0x51, 0x70, 0xd0, 0xff};
    struct scsi_reply reply = fixed_reply(READY, 0);

    assert_int_equal(ata((struct scsi_reply){0}), DRIVES_UNKNOWN);
    for (size_t i = 0; i < sizeof statuses; i++) {
        assert_int_equal(ata(descriptor_reply(statuses[i], 0)), DRIVES_UNKNOWN);
        assert_int_equal(ata(fixed_reply(statuses[i], 0)), DRIVES_UNKNOWN);
    }
    reply.sense[0] = 0x71;
    assert_int_equal(ata(reply), DRIVES_UNKNOWN);

    /* Linux once put the fixed format's registers five bytes late. */
    reply = fixed_reply(0, 0);
    reply.sense[9] = READY;
    reply.sense[11] = 0xff;
    assert_int_equal(ata(reply), DRIVES_UNKNOWN);
}

static void refusals_are_told_apart(void **state)
{
    (void)state;
    struct scsi_reply reply = {.status = SCSI_CHECK_CONDITION,
                               .sense = {0x70, 0, 0x05, [7] = 10, [12] = 0x20},
                               .sense_length = 18};

    assert_int_equal(scsi_outcome(&reply), SCSI_REJECTED);
    assert_int_equal(ata(reply), DRIVES_UNKNOWN);
    reply.sense[2] = 0x06;
    assert_int_equal(scsi_outcome(&reply), SCSI_AGAIN);
    reply.sense[2] = 0x0b;
    assert_int_equal(scsi_outcome(&reply), SCSI_FAILED);
    assert_int_equal(scsi_outcome(&(struct scsi_reply){.status = 0x08}), SCSI_FAILED);
    assert_int_equal(scsi_outcome(&(struct scsi_reply){.status = SCSI_GOOD}), SCSI_DONE);
}

static void request_sense_gives_the_power_condition(void **state)
{
    (void)state;
    assert_int_equal(native(0, 0, 0), DRIVES_SPINNING);
    assert_int_equal(native(0, 0x5e, 0x01), DRIVES_SPINNING);
    assert_int_equal(native(0, 0x5e, 0x08), DRIVES_SPINNING);
    assert_int_equal(native(0, 0x5e, 0x02), DRIVES_STOPPED);
    assert_int_equal(native(0, 0x5e, 0x04), DRIVES_STOPPED);
    assert_int_equal(native(2, 0x04, 0x02), DRIVES_STOPPED);
    assert_int_equal(native(0, 0x5e, 0x00), DRIVES_UNKNOWN);
    assert_int_equal(native(5, 0x5e, 0x04), DRIVES_UNKNOWN);
}

static void bytes_past_the_end_never_matter(void **state)
{
    (void)state;
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    unsigned known = 0;

    for (int round = 0; round < 100000; round++) {
        struct scsi_reply reply = round % 2 ? fixed_reply(READY, 0) : descriptor_reply(READY, 0);

        for (int changes = g_rand_int_range(random, 0, 40); changes > 0; changes--)
            reply.sense[g_rand_int(random) % sizeof reply.sense] = (uint8_t)g_rand_int(random);
        memcpy(reply.data, reply.sense, sizeof reply.data);
        reply.sense_length = reply.data_length = g_rand_int(random) % 128;

        struct scsi_reply other = reply;
        for (size_t i = reply.sense_length; i < sizeof reply.sense; i++)
            other.sense[i] ^= 0xff;
        for (size_t i = reply.data_length; i < sizeof reply.data; i++)
            other.data[i] ^= 0xff;
        assert_int_equal(ata(reply), ata(other));
        assert_int_equal(scsi_read_state(SCSI_NATIVE, &reply),
                         scsi_read_state(SCSI_NATIVE, &other));
        known += ata(reply) != DRIVES_UNKNOWN;
    }
    assert_in_range(known, 1000, 90000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commands_are_as_the_standards_say),
        cmocka_unit_test(both_sense_formats_give_the_power_mode),
        cmocka_unit_test(other_descriptors_are_skipped),
        cmocka_unit_test(truncated_replies_are_unknown),
        cmocka_unit_test(malformed_replies_are_not_standby),
        cmocka_unit_test(refusals_are_told_apart),
        cmocka_unit_test(request_sense_gives_the_power_condition),
        cmocka_unit_test(bytes_past_the_end_never_matter),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
