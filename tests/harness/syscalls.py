"""System calls that Python's os module lacks. They raise OSError like the others."""

import ctypes
import os

RENAME_NOREPLACE = 1
RENAME_EXCHANGE = 2
FALLOC_KEEP_SIZE = 1
FALLOC_PUNCH_HOLE = 2 | FALLOC_KEEP_SIZE
FALLOC_ZERO_RANGE = 16
MNT_DETACH = 2

_AT_FDCWD = -100
_CLONE_NEWNET = 0x40000000
_CLONE_NEWNS = 0x20000
_MS_REMOUNT = 32
_PR_SET_CHILD_SUBREAPER = 36
_UMOUNT_NOFOLLOW = 8

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result, path=None):
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number), path and os.fspath(path))


def rename(old, new, flags):
    _check(_libc.renameat2(_AT_FDCWD, os.fsencode(old), _AT_FDCWD, os.fsencode(new), flags), old)


def fallocate(fd, mode, offset, length):
    _check(_libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def syncfs(path):
    fd = os.open(path, os.O_RDONLY)
    try:
        _check(_libc.syncfs(fd), path)
    finally:
        os.close(fd)


def umount(path, flags=0):
    _check(_libc.umount2(os.fsencode(path), flags | _UMOUNT_NOFOLLOW), path)


def remount_unchanged(path):
    # These ST_ flags have the values of the matching MS_ flags.
    kept = os.ST_RDONLY | os.ST_NOSUID | os.ST_NODEV | os.ST_NOEXEC | os.ST_NOATIME
    flags = _MS_REMOUNT | os.statvfs(path).f_flag & kept
    _check(_libc.mount(None, os.fsencode(path), None, ctypes.c_ulong(flags), None), path)


def unshare_mounts():
    _check(_libc.unshare(_CLONE_NEWNS))


def join_network(fd):
    _check(_libc.setns(fd, _CLONE_NEWNET))


def adopt_orphans(enabled):
    _check(_libc.prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (enabled, 0, 0, 0))))
