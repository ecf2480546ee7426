#include "hintd/mains.h"

#include <errno.h>
#include <glib.h>
#include <libudev.h>

#include "base/log.h"

#define SUBSYSTEM "power_supply"

struct mains {
    struct udev *udev;
    struct udev_monitor *monitor;
    bool present;
};

struct supplies {
    bool has_battery;
    bool discharging;
    bool has_charger;
    bool online;
};

static bool reads_as(struct udev_device *device, const char *attribute, const char *value)
{
    return g_strcmp0(udev_device_get_sysattr_value(device, attribute), value) == 0;
}

static void count_supply(struct supplies *supplies, struct udev_device *device)
{
    /* It powers a mouse or a headset, not the machine. */
    if (reads_as(device, "scope", "Device"))
        return;
    if (reads_as(device, "type", "Battery")) {
        if (reads_as(device, "present", "0"))
            return;
        supplies->has_battery = true;
        supplies->discharging |= reads_as(device, "status", "Discharging");
    } else if (udev_device_get_sysattr_value(device, "online")) {
        supplies->has_charger = true;
        /* A USB-C supply with a programmable voltage says 2. */
        supplies->online |= !reads_as(device, "online", "0");
    }
}

static bool look(struct udev *udev)
{
    struct udev_enumerate *list = udev_enumerate_new(udev);
    struct supplies supplies = {0};

    udev_enumerate_add_match_subsystem(list, SUBSYSTEM);
    udev_enumerate_scan_devices(list);
    for (struct udev_list_entry *entry = udev_enumerate_get_list_entry(list); entry;
         entry = udev_list_entry_get_next(entry)) {
        struct udev_device *device =
            udev_device_new_from_syspath(udev, udev_list_entry_get_name(entry));

        if (device)
            count_supply(&supplies, device);
        udev_device_unref(device);
    }
    udev_enumerate_unref(list);
    if (!supplies.has_battery)
        return true;
    return supplies.has_charger ? supplies.online : !supplies.discharging;
}

struct mains *mains_open(void)
{
    struct mains *mains = g_new0(struct mains, 1);

    mains->udev = udev_new();
    /* The kernel's own events come without udevd too. */
    mains->monitor = udev_monitor_new_from_netlink(mains->udev, "kernel");
    if (!mains->monitor ||
        udev_monitor_filter_add_match_subsystem_devtype(mains->monitor, SUBSYSTEM, NULL) < 0 ||
        udev_monitor_enable_receiving(mains->monitor) < 0) {
        log_warning("cannot watch the power supplies (%s); the return of mains power is noticed "
                    "only when the mount is next used",
                    strerror(errno));
        g_clear_pointer(&mains->monitor, udev_monitor_unref);
    }
    mains->present = look(mains->udev);
    return mains;
}

void mains_close(struct mains *mains)
{
    udev_monitor_unref(mains->monitor);
    udev_unref(mains->udev);
    g_free(mains);
}

int mains_fd(const struct mains *mains)
{
    return mains->monitor ? udev_monitor_get_fd(mains->monitor) : -1;
}

void mains_update(struct mains *mains)
{
    struct udev_device *device;
    bool changed = false;

    for (errno = 0; (device = udev_monitor_receive_device(mains->monitor)); errno = 0) {
        changed = true;
        udev_device_unref(device);
    }
    if (changed || errno == ENOBUFS)
        mains->present = look(mains->udev);
}

bool mains_present(struct mains *mains)
{
    return mains->monitor ? mains->present : look(mains->udev);
}
