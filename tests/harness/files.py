"""Small helpers for making and checking files."""

import contextlib
import errno
import os
import random

KIB = 1024
MIB = 1024 * KIB
EXTENT = 128 * KIB


def noise(seed, size):
    """Repeatable bytes in which a misplaced block shows."""
    return random.Random(str(seed)).randbytes(size)


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR, mode=0o644, dir_fd=None):
    fd = os.open(path, flags, mode, dir_fd=dir_fd)
    try:
        yield fd
    finally:
        os.close(fd)


def write_at(path, offset, data):
    with opened(path, os.O_WRONLY) as fd:
        assert os.pwrite(fd, data, offset) == len(data)


def append(path, data, sync=False):
    with opened(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT) as fd:
        assert os.write(fd, data) == len(data)
        if sync:
            os.fsync(fd)


def patched(data, offset, patch):
    """What a file holding `data` holds after `patch` is written at `offset`."""
    return data[:offset].ljust(offset, b"\0") + patch + data[offset + len(patch):]


def fill(directory, count, size):
    """Makes files whose content follows from their names; see assert_filled."""
    directory.mkdir(parents=True)
    for index in range(count):
        (directory / str(index)).write_bytes(noise((directory.name, index), size))


def assert_filled(directory, count, size):
    for index in range(count):
        assert_holds(directory / str(index), noise((directory.name, index), size))


def assert_holds(path, expected):
    """Names the first wrong byte, where a plain assert would print megabytes."""
    actual = path.read_bytes()
    if actual != expected:
        offset = len(os.path.commonprefix([actual, expected]))
        raise AssertionError(
            f"{path} has {len(actual)} bytes, expected {len(expected)}; from offset {offset} it "
            f"has {actual[offset:offset + 16]}, expected {expected[offset:offset + 16]}")


@contextlib.contextmanager
def fails_with(number):
    try:
        yield
    except OSError as error:
        assert errno.errorcode[error.errno] == errno.errorcode[number]
    else:
        raise AssertionError(f"succeeded, expected {errno.errorcode[number]}")
