#include "hintd/execs.h"

#include <arpa/inet.h>
#include <errno.h>
#include <glib.h>
#include <linux/cn_proc.h>
#include <linux/connector.h>
#include <linux/filter.h>
#include <linux/netlink.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/io.h"

#define PAYLOAD_OFFSET (NLMSG_HDRLEN + sizeof(struct cn_msg))

/* Without this, every fork and exit on the machine would wake the process. */
static int admit_only_execs(int fd)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, PAYLOAD_OFFSET + offsetof(struct proc_event, what)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htonl(PROC_EVENT_EXEC), 0, 1),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
        BPF_STMT(BPF_RET | BPF_K, 0),
    };
    struct sock_fprog program = {G_N_ELEMENTS(code), code};

    return io_result(setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program));
}

static int tell_kernel(int fd, enum proc_cn_mcast_op wish)
{
    char packet[PAYLOAD_OFFSET + sizeof wish];
    struct nlmsghdr header = {.nlmsg_len = sizeof packet, .nlmsg_type = NLMSG_DONE};
    struct cn_msg message = {.id = {CN_IDX_PROC, CN_VAL_PROC}, .len = sizeof wish};

    memcpy(packet, &header, sizeof header);
    memcpy(packet + NLMSG_HDRLEN, &message, sizeof message);
    memcpy(packet + PAYLOAD_OFFSET, &wish, sizeof wish);
    return send(fd, packet, sizeof packet, 0) < 0 ? -errno : 0;
}

int execs_open(void)
{
    struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = CN_IDX_PROC};
    int fd = socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_CONNECTOR);

    if (fd < 0)
        return -errno;
    int rc = admit_only_execs(fd);
    if (rc == 0)
        rc = io_result(bind(fd, (struct sockaddr *)&address, sizeof address));
    if (rc == 0)
        rc = tell_kernel(fd, PROC_CN_MCAST_LISTEN);
    if (rc == 0)
        return fd;
    close(fd);
    return rc;
}

void execs_close(int fd)
{
    /* Older kernels go on making events until each listener has taken its leave. */
    tell_kernel(fd, PROC_CN_MCAST_IGNORE);
    close(fd);
}

pid_t execs_next(int fd)
{
    for (;;) {
        char packet[PAYLOAD_OFFSET + sizeof(struct proc_event)] = {0};
        struct sockaddr_nl sender = {0};
        socklen_t length = sizeof sender;
        struct proc_event event;

        if (recvfrom(fd, packet, sizeof packet, 0, (struct sockaddr *)&sender, &length) < 0)
            return 0;
        memcpy(&event, packet + PAYLOAD_OFFSET, sizeof event);
        /* Port 0 is the kernel's. */
        if (sender.nl_pid == 0 && event.what == PROC_EVENT_EXEC)
            return event.event_data.exec.process_tgid;
    }
}
