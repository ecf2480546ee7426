"""Ways to mount, ways to stop, and what is kept from one mount to the next."""

import errno
import os
import shutil
import signal

import pytest

from harness.files import (EXTENT, MIB, append, assert_filled, assert_holds, fails_with, fill,
                           noise, write_at)
from harness.tree import assert_same, snapshot


@pytest.fixture
def dirty_mount(rig):
    """A sleeping mount with changes of every kind, and a snapshot of what it must show."""
    def change(root):
        (root / "old/0").rename(root / "moved")
        (root / "old/0").write_bytes(b"a new file under the old name")
        write_at(root / "old/1", EXTENT - 5, b"patch over an edge")
        (root / "old/2").unlink()
        fill(root / "new", 3, EXTENT + 1)
        os.link(root / "new/0", root / "link")
        os.setxattr(root / "new/1", "user.x", b"y")
        os.utime(root / "new/2", ns=(1, 2))
        (root / "new").chmod(0o700)

    for root in (rig.source, rig.reference):
        fill(root / "old", 3, 2 * EXTENT)
    mount = rig.mount()
    mount.settle()
    for root in (mount.path, rig.reference):
        change(root)
    assert mount.status()["pending_changes"] > 0
    return mount, snapshot(rig.reference, exact_times=False)


def test_unmount_drains(dirty_mount):
    mount, expected = dirty_mount
    mount.unmount()
    assert_same(snapshot(mount.source, exact_times=False), expected, "SOURCE")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=["SIGTERM", "SIGINT"])
def test_a_signal_drains_and_unmounts(dirty_mount, number):
    mount, expected = dirty_mount
    mount.terminate(number)
    assert_same(snapshot(mount.source, exact_times=False), expected, "SOURCE")


@pytest.mark.parametrize("kills", [1, 2])
def test_a_mount_after_a_kill_recovers(dirty_mount, kills):
    mount, expected = dirty_mount
    names = snapshot(mount.path, content=False)
    for _ in range(kills):
        mount.kill()
        mount.start()
    assert_same(snapshot(mount.path, content=False), names)
    assert_same(snapshot(mount.path, exact_times=False), expected)
    mount.flush()
    assert_same(snapshot(mount.source, exact_times=False), expected, "SOURCE")


def test_drained_changes_are_not_replayed_after_a_kill(dirty_mount):
    mount, expected = dirty_mount
    mount.flush()
    mount.kill()
    mount.start()
    mount.unmount()
    assert_same(snapshot(mount.source, exact_times=False), expected, "SOURCE")


def test_after_an_unmount_the_cache_can_be_thrown_away(rig, dirty_mount):
    mount, expected = dirty_mount
    mount.unmount()
    shutil.rmtree(rig.cache / "exces-cache")
    mount.start()
    assert_same(snapshot(mount.path, exact_times=False), expected)


def test_the_cache_is_kept_across_a_remount(rig):
    fill(rig.source / "hot", 4, MIB)
    mount = rig.mount()
    mount.settle("hot")
    mount.unmount()
    rig.disk.remount()
    mount.start()
    assert mount.status()["cached_bytes"] >= 4 * MIB
    mount.settle()
    with rig.asleep(mount):
        assert_filled(mount.path / "hot", 4, MIB)


def test_mounted_over_source_itself(rig, mode):
    fill(rig.source / "old", 2, MIB)
    mount = rig.mount(at=rig.source, **mode)
    assert_filled(mount.path / "old", 2, MIB)
    mount.settle()
    (mount.path / "old/0").rename(mount.path / "moved")
    append(mount.path / "new", noise("new", MIB))
    mount.flush()
    append(mount.path / "new", b"after the flush")
    shown = snapshot(mount.path)
    mount.unmount()
    assert_same(snapshot(rig.source), shown, "SOURCE")


def test_read_only(rig, mode):
    fill(rig.source / "old", 1, MIB)
    before = snapshot(rig.source)
    mount = rig.mount(ro=True, **mode)
    mount.settle("old")
    with rig.asleep(mount):
        assert_filled(mount.path / "old", 1, MIB)
    file = mount.path / "old/0"
    for attempt in (file.unlink, file.touch, (mount.path / "new").mkdir, lambda: append(file, b"")):
        with fails_with(errno.EROFS):
            attempt()
    mount.unmount()
    assert_same(snapshot(rig.source), before, "SOURCE")


def test_without_f_the_command_returns_with_the_mount_ready(rig):
    mount = rig.prepare().start_daemonised()
    mount.settle()
    (mount.path / "file").write_bytes(b"data")
    assert mount.status()["pending_changes"] > 0
    mount.unmount()
    assert_holds(rig.source / "file", b"data")


def test_the_usual_mount_options_reach_the_kernel(rig):
    mount = rig.mount(noexec=True)
    assert {"noexec", "noatime", "nosuid", "nodev"} <= set(mount.entry.options)
    mount.unmount()
    mount = rig.mount(suid=True, dev=True, allow_other=True)
    assert not {"noexec", "nosuid", "nodev"} & set(mount.entry.options)
