"""Advisory locks hold across a drain."""

import errno
import fcntl

from harness.files import fails_with, opened
from harness.processes import in_child


def test_flock(mount):
    (mount.path / "file").touch()
    (mount.path / "link").hardlink_to(mount.path / "file")
    with opened(mount.path / "link") as second:
        with opened(mount.path / "file") as first:
            fcntl.flock(first, fcntl.LOCK_SH)
            fcntl.flock(second, fcntl.LOCK_SH | fcntl.LOCK_NB)
            mount.flush()
            with fails_with(errno.EAGAIN):
                fcntl.flock(second, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(second, fcntl.LOCK_EX)


def test_posix_locks(mount):
    def lock_elsewhere(start):
        with opened(mount.path / "file") as fd:
            fcntl.lockf(fd, fcntl.LOCK_EX | fcntl.LOCK_NB, 10, start)

    (mount.path / "file").touch()
    with opened(mount.path / "file") as fd:
        fcntl.lockf(fd, fcntl.LOCK_EX, 10, 0)
        mount.flush()
        in_child(lock_elsewhere, 10)
        with fails_with(errno.EAGAIN):
            in_child(lock_elsewhere, 5)
    in_child(lock_elsewhere, 5)
