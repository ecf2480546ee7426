"""Modes, owners, times, extended attributes and statfs."""

import errno
import os
import stat

from harness.files import MIB, append, assert_holds, fails_with, noise, opened
from harness.tree import assert_drains
from harness.waiting import PATIENCE, in_background

ATIME = 1_111_111_111_222_333_444
MTIME = 1_234_567_890_123_456_789


def one_of_each(root):
    (root / "file").write_bytes(b"data")
    (root / "dir").mkdir()
    (root / "link").symlink_to("file")
    os.mkfifo(root / "fifo")
    return ["file", "dir", "link", "fifo", "."]


def test_owners_and_modes_reach_the_disk(mount):
    names = one_of_each(mount.path)
    for index, name in enumerate(names):
        os.lchown(mount.path / name, 1000 + index, 2000 + index)
    modes = {"file": 0o6751, "dir": 0o3770, "fifo": 0}
    for name, mode in modes.items():
        (mount.path / name).chmod(mode)
    assert_drains(mount)
    for index, name in enumerate(names):
        status = (mount.source / name).lstat()
        assert (status.st_uid, status.st_gid) == (1000 + index, 2000 + index)
    assert {name: stat.S_IMODE((mount.source / name).stat().st_mode) for name in modes} == modes


def test_times_reach_the_disk_to_the_nanosecond(mount):
    names = one_of_each(mount.path)
    (mount.path / "dir/child").touch()
    for name in names:
        os.utime(mount.path / name, ns=(ATIME, MTIME), follow_symlinks=False)
    mount.flush()
    mount.forget()
    for root in (mount.path, mount.source):
        assert {(root / name).lstat().st_mtime_ns for name in names} == {MTIME}
        assert (root / "file").stat().st_atime_ns == ATIME


def test_times_before_1970_and_after_2038(mount):
    times = {"early": -1_000_000_000_000_000_001, "late": 4_000_000_000_000_000_001}
    for name, time in times.items():
        (mount.path / name).touch()
        os.utime(mount.path / name, ns=(time, time))
    assert_drains(mount)
    assert {name: (mount.source / name).stat().st_mtime_ns for name in times} == times


def test_changes_move_mtime_and_reads_move_nothing(mount):
    file = mount.path / "file"
    file.write_bytes(b"data")
    for path in (file, mount.path):
        os.utime(path, ns=(ATIME, MTIME))
    mount.forget()
    assert_holds(file, b"data")
    file.chmod(0o600)
    mount.forget()
    assert (file.stat().st_atime_ns, file.stat().st_mtime_ns) == (ATIME, MTIME)
    append(file, b"more")
    assert file.stat().st_mtime_ns > MTIME
    assert mount.path.stat().st_mtime_ns == MTIME
    file.unlink()
    assert mount.path.stat().st_mtime_ns > MTIME


def test_xattrs(mount):
    file = mount.path / "file"
    file.touch()
    for key in ("user.replaced", "user.removed"):
        os.setxattr(file, key, b"old")
    mount.flush()
    with fails_with(errno.EEXIST):
        os.setxattr(file, "user.replaced", b"", os.XATTR_CREATE)
    with fails_with(errno.ENODATA):
        os.setxattr(file, "user.missing", b"", os.XATTR_REPLACE)
    with fails_with(errno.ENODATA):
        os.removexattr(file, "user.missing")
    os.removexattr(file, "user.removed")
    # Python first offers a small buffer, so the long value also takes the ERANGE path.
    expected = {"user.replaced": b"\0\xff", "user.empty": b"", "trusted.long": noise("x", 2000)}
    for key, value in expected.items():
        os.setxattr(file, key, value)
    assert_drains(mount)
    mount.remount()
    assert {key: os.getxattr(file, key) for key in os.listxattr(file)} == expected


def test_an_xattr_on_a_removed_directory_holds_up_no_later_change(mount):
    (mount.path / "dir").mkdir()
    with opened(mount.path / "dir", os.O_RDONLY) as fd:
        (mount.path / "dir").rmdir()
        os.setxattr(fd, "user.late", noise("late", 2000))
        assert os.getxattr(fd, "user.late") == noise("late", 2000)
    mount.flush()
    in_background(append, mount.path / "file", b"data").result(PATIENCE)
    assert_drains(mount)


def test_statfs_is_the_disks_and_allows_for_buffered_data(mount):
    def free():
        status = os.statvfs(mount.path)
        return status.f_bavail * status.f_frsize

    shown, real = os.statvfs(mount.path), os.statvfs(mount.source)
    assert shown.f_blocks * shown.f_frsize == real.f_blocks * real.f_frsize
    assert (shown.f_files, shown.f_namemax) == (real.f_files, real.f_namemax)
    before = free()
    append(mount.path / "file", noise("file", 8 * MIB), sync=True)
    assert 7 * MIB <= before - free() <= 10 * MIB
    mount.flush()
    assert 7 * MIB <= before - free() <= 10 * MIB
