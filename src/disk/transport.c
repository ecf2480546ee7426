#include "disk/transport.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <scsi/sg.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/io.h"

/* Longer than a spin-up, since the kernel answers a timeout by resetting the device. */
#define TIMEOUT_MILLISECONDS 30000

#define HOST_TIMED_OUT     0x03
#define DRIVER_STATUS_MASK 0x0f
#define DRIVER_HAS_SENSE   0x08

static int identify(const char *node, dev_t *number)
{
    struct stat status;

    if (stat(node, &status) < 0)
        return -errno;
    *number = status.st_rdev;
    return S_ISBLK(status.st_mode) ? 0 : -ENOTBLK;
}

static bool permitted(const char *node)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    return syscall(SYS_capget, &header, sets) == 0 &&
           (sets[CAP_TO_INDEX(CAP_SYS_RAWIO)].effective & CAP_TO_MASK(CAP_SYS_RAWIO)) &&
           faccessat(AT_FDCWD, node, R_OK, AT_EACCESS) == 0;
}

static int exchange(int fd, struct scsi_command command, struct scsi_reply *reply)
{
    struct sg_io_hdr request = {
        .interface_id = 'S',
        .cmdp = command.bytes,
        .cmd_len = command.length,
        .dxfer_direction = command.data_length ? SG_DXFER_FROM_DEV : SG_DXFER_NONE,
        .dxferp = reply->data,
        .dxfer_len = MIN(command.data_length, (unsigned)sizeof reply->data),
        .sbp = reply->sense,
        .mx_sb_len = sizeof reply->sense,
        .timeout = TIMEOUT_MILLISECONDS,
    };

    *reply = (struct scsi_reply){0};
    if (ioctl(fd, SG_IO, &request) < 0)
        return -errno;
    if (request.host_status == HOST_TIMED_OUT)
        return -ETIMEDOUT;
    /* Some kernels flag the host as well when the device merely refuses a command. */
    if ((request.host_status || (request.driver_status & DRIVER_STATUS_MASK & ~DRIVER_HAS_SENSE)) &&
        request.status != SCSI_CHECK_CONDITION)
        return -EIO;
    reply->status = request.status;
    reply->sense_length = request.sb_len_wr;
    if (request.resid >= 0 && (unsigned)request.resid <= request.dxfer_len)
        reply->data_length = request.dxfer_len - (unsigned)request.resid;
    return 0;
}

static int send_command(const char *node, dev_t number, const struct scsi_command *command,
                        struct scsi_reply *reply)
{
    /* After a writable descriptor is closed, udev probes the disk and so wakes it. */
    int fd = io_result(open(node, O_RDONLY | O_NONBLOCK | O_CLOEXEC));
    struct stat status;
    int result = -ENODEV;

    if (fd < 0)
        return fd;
    /* A container may have given the name to another device. */
    if (fstat(fd, &status) == 0 && S_ISBLK(status.st_mode) && status.st_rdev == number)
        result = exchange(fd, *command, reply);
    close(fd);
    return result;
}

const struct transport transport_sg_io = {
    .identify = identify,
    .permitted = permitted,
    .send = send_command,
};
