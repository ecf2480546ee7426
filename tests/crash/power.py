"""Power cuts of a Volume, by system calls: a sweep makes thousands and cannot wait for tools."""

import ctypes
import enum
import fcntl
import os
import struct

from harness.files import opened

_EXT4_IOC_SHUTDOWN = 0x8004587D

# No timer and no heuristic of ext4's may stand in for a sync that the daemon forgot.
_OPTIONS = b"commit=3600,noauto_da_alloc,no_prefetch_block_bitmaps"

_libc = ctypes.CDLL(None, use_errno=True)


class Fate(enum.Enum):
    """What becomes of unsynced changes. The values are the flags of the shutdown."""

    KEPT = None
    NAMES_KEPT = 1  # ext4 flushes its log, but not the data that has no blocks yet
    LOST = 2


def cut(volume, fate):
    if fate is Fate.KEPT:
        return
    with opened(volume.path, os.O_RDONLY) as fd:
        # Never the filesystem beneath the mount point.
        assert os.fstat(fd).st_dev == os.stat(volume.device).st_rdev
        fcntl.ioctl(fd, _EXT4_IOC_SHUTDOWN, struct.pack("I", fate.value))


def remount(volume):
    volume.unmount()
    if _libc.mount(bytes(volume.device), bytes(volume.path), b"ext4", ctypes.c_ulong(0), _OPTIONS):
        raise OSError(ctypes.get_errno(), f"cannot mount {volume.path.name} again")
    volume.mounted = True
