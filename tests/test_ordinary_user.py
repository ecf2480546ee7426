"""A mount made by a user, whose daemon cannot override permissions when it drains."""

import errno
import os

import pytest

from harness.files import assert_holds, fails_with, opened
from harness.processes import NOBODY, in_child
from harness.tree import assert_same, snapshot


@pytest.fixture
def mount(rig, mode):
    rig.hand_to(NOBODY)
    return rig.mount(user=NOBODY, **mode)


def as_user(function, *args):
    return in_child(function, *args, user=NOBODY)


def change_and_drain(mount, change):
    mount.settle()
    as_user(change, mount.path)
    shown = as_user(snapshot, mount.path)
    mount.flush()
    assert_same(snapshot(mount.source), shown, "SOURCE")


def test_everyday_changes(mount):
    def change(root):
        (root / "dir").mkdir()
        (root / "file").write_bytes(b"data")
        os.setxattr(root / "file", "user.x", b"y")
        os.link(root / "file", root / "dir/link")
        (root / "symlink").symlink_to("file")
        (root / "file").rename(root / "renamed")

    change_and_drain(mount, change)
    assert {entry["owner"] for entry in snapshot(mount.source).values()} == {NOBODY[:2]}
    mount.remount()
    assert as_user((mount.path / "dir/link").read_bytes) == b"data"


def test_read_only_files_and_directories_are_drained(mount):
    def create(root):
        (root / "dir/inner").mkdir(parents=True)
        with opened(root / "dir/inner/file", os.O_WRONLY | os.O_CREAT, 0o444) as fd:
            os.write(fd, b"first")
        for name in ("dir/inner", "dir"):
            os.setxattr(root / name, "user.x", b"y")
            (root / name).chmod(0o555)

    def unlock_change_and_lock(root):
        for name in ("dir", "dir/inner", "dir/inner/file"):
            (root / name).chmod(0o755)
        (root / "dir/inner/file").write_bytes(b"second")
        os.setxattr(root / "dir/inner/file", "user.x", b"y")
        (root / "dir/inner/added").touch()
        (root / "dir/inner").rename(root / "moved")
        for name in ("moved/file", "moved", "dir"):
            (root / name).chmod(0o500)

    change_and_drain(mount, create)
    change_and_drain(mount, unlock_change_and_lock)
    assert_holds(mount.source / "moved/file", b"second")


def test_a_descriptor_stays_writable_after_its_read_only_file_is_drained(mount):
    def write_around_a_flush():
        with opened(mount.path / "file", os.O_WRONLY | os.O_CREAT, 0o444) as fd:
            os.write(fd, b"one ")
            mount.exces("flush", mount.path, user=None)
            os.write(fd, b"two")

    as_user(write_around_a_flush)
    mount.unmount()
    assert_holds(mount.source / "file", b"one two")
    assert (mount.source / "file").stat().st_mode & 0o777 == 0o444


def test_what_the_disk_would_refuse_is_refused_at_once(rig, mode):
    rig.hand_to(NOBODY)
    (rig.source / "roots").mkdir()
    (rig.source / "roots/file").write_bytes(b"root's")
    (rig.source / "secret").touch(0o600)
    before = snapshot(rig.source)
    mount = rig.mount(user=NOBODY, **mode)
    file = mount.path / "roots/file"
    for number, *attempt in [(errno.EACCES, file.write_bytes, b"mine"),
                             (errno.EACCES, file.unlink),
                             (errno.EACCES, (mount.path / "roots/new").mkdir),
                             (errno.EACCES, (mount.path / "secret").read_bytes),
                             (errno.EPERM, file.chmod, 0o666),
                             (errno.EPERM, os.chown, mount.path, 0, 0)]:
        with fails_with(number):
            as_user(*attempt)
    mount.unmount()
    assert_same(snapshot(rig.source), before, "SOURCE")
