#include "disk/medium.h"

#include <string.h>

#include "disk/sysfs.h"

#define TYPE_DISK       "0"
#define TYPE_ZONED_DISK "20"

/* The rotation rate: in VPD page B1, and in word 217 of the IDENTIFY data in page 89. */
#define B1_RATE_OFFSET       4
#define IDENTIFY_RATE_OFFSET (60 + 2 * 217)
#define RATE_UNSTATED        0
#define RATE_SOLID_STATE     1
#define RATE_LEAST_RPM       0x401
#define RATE_RESERVED        0xffff

static unsigned stated_rate(const char *dir)
{
    uint8_t bytes[2];
    unsigned scsi = RATE_UNSTATED;
    unsigned ata = RATE_UNSTATED;

    if (sysfs_bytes(dir, "device/vpd_pgb1", B1_RATE_OFFSET, bytes, sizeof bytes))
        scsi = bytes[0] * 256U + bytes[1];
    if (sysfs_bytes(dir, "device/vpd_pg89", IDENTIFY_RATE_OFFSET, bytes, sizeof bytes))
        ata = bytes[1] * 256U + bytes[0];
    return ata == RATE_SOLID_STATE || scsi == RATE_UNSTATED ? ata : scsi;
}

static bool named_like_flash(const char *dir)
{
    static const char *const words[] = {"flash", "ssd", "card", "reader", "mmc", "nvme", "stick"};
    g_autofree char *model = sysfs_text(dir, "device/model");
    g_autofree char *lower = g_ascii_strdown(model, -1);

    for (size_t i = 0; i < G_N_ELEMENTS(words); i++)
        if (strstr(lower, words[i]))
            return true;
    return false;
}

bool medium_on_usb(const char *dir)
{
    return strstr(dir, "/usb") != NULL;
}

bool medium_is_ata(const char *dir)
{
    return sysfs_equals(dir, "device/vendor", "ATA") || sysfs_has(dir, "device/vpd_pg89");
}

bool medium_rotates(const char *dir)
{
    /* This leaves out mmc, nvme, virtio and loop devices, whatever their `rotational` says. */
    if (!sysfs_equals(dir, "device/type", TYPE_DISK) &&
        !sysfs_equals(dir, "device/type", TYPE_ZONED_DISK))
        return false;

    unsigned rate = stated_rate(dir);
    bool states_rpm = rate >= RATE_LEAST_RPM && rate != RATE_RESERVED;
    if (!sysfs_equals(dir, "queue/rotational", "1") || rate == RATE_SOLID_STATE)
        return false;
    /* A hard disk on a hot-plug SATA port may be marked removable too. */
    if (sysfs_equals(dir, "removable", "1"))
        return states_rpm && medium_is_ata(dir) && !medium_on_usb(dir);
    return states_rpm || !named_like_flash(dir);
}
