"""A SOURCE that spans the mounts of two disks."""

import errno
import os
import shutil

import pytest

from harness.files import MIB, append, assert_filled, assert_holds, fails_with, fill
from harness.tree import assert_drains, assert_same, snapshot
from harness.volume import Volume


@pytest.fixture
def second(rig):
    """A disk mounted at SOURCE/more/second."""
    fill(rig.source / "first", 4, MIB)
    (rig.source / "more").mkdir()
    rig.disk.remount()
    volume = Volume(rig.source / "more/second", 256 * MIB, image=rig.path / "second.img")
    rig.on_close(volume.destroy)
    volume.mount()
    fill(volume.path / "films", 4, MIB)
    volume.remount()
    return volume


def states(mount):
    return [(disk["state"], disk["spin_ups"]) for disk in mount.status()["disks"]]


def test_a_miss_wakes_only_its_own_disk(rig, second):
    mount = rig.prepare().start()
    mount.settle()
    with rig.disk.untouched():
        assert_filled(mount.path / "more/second/films", 4, MIB)
        assert states(mount) == [("asleep", 0), ("awake", 1)]
        mount.sleep()
    with second.untouched():
        assert_filled(mount.path / "first", 4, MIB)
        assert states(mount) == [("awake", 1), ("asleep", 1)]
        mount.sleep()


def test_both_share_the_flash_and_drain_apart(rig, second):
    mount = rig.prepare(ram_size=0).start()
    mount.settle(".")
    mount.remount()
    mount.settle()
    with rig.disk.untouched():
        with second.untouched():
            assert_filled(mount.path / "first", 4, MIB)
            assert_filled(mount.path / "more/second/films", 4, MIB)
            fill(mount.path / "more/second/new", 2, MIB)
            assert [disk["dirty_bytes"] for disk in mount.status()["disks"]] == [0, 2 * MIB]
        mount.flush()
    assert_filled(second.path / "new", 2, MIB)


def test_each_has_its_own_settings_and_space(rig, second):
    mount = rig.prepare(spindown="auto", **{"profile@more/second/": "hitachi-dk23da",
                                            "max_spinups@more/second": 50}).start()
    disks = mount.status()["disks"]
    fields = ("path", "device", "profile", "max_spin_ups")
    assert [tuple(disk[field] for field in fields) for disk in disks] == [
        (str(rig.source), rig.disk.device.name, "default", 24),
        (str(second.path), second.device.name, "hitachi-dk23da", 50)]
    assert disks[0]["timeout_seconds"] >= 600 > disks[1]["timeout_seconds"]
    for name in (".", "more/second/films"):
        assert os.statvfs(mount.path / name).f_blocks == os.statvfs(rig.source / name).f_blocks
    mount.unmount()
    assert "none is mounted" in rig.prepare(**{"spindown@more": 60}).try_start()


def test_names_do_not_cross_from_one_to_the_other(rig, second):
    mount = rig.prepare().start()
    mount.settle()
    top = mount.path / "more/second"
    with rig.disk.untouched(), second.untouched():
        for attempt in (os.rename, os.link):
            with fails_with(errno.EXDEV):
                attempt(mount.path / "first/0", top / "0")
        with fails_with(errno.EBUSY):
            top.rename(mount.path / "more/third")
        with fails_with(errno.EBUSY):
            top.rmdir()
    shutil.move(mount.path / "first", top)
    assert_drains(mount)
    assert_filled(second.path / "first", 4, MIB)


@pytest.mark.parametrize("way_on", ["mount", "recover"])
def test_both_journals_are_recovered(rig, second, way_on):
    mount = rig.prepare().start()
    mount.settle(".")
    append(mount.path / "first/0", b"more")
    (mount.path / "more/second/films").rename(mount.path / "more/second/movies")
    shown = snapshot(mount.path)
    mount.kill()
    listed = mount.exces("check", rig.cache).stdout
    assert "first/0: written" in listed and "more/second/movies: renamed" in listed
    if way_on == "recover":
        mount.exces("recover", "--state", rig.state, rig.cache)
        assert_same(snapshot(rig.source), shown, "SOURCE")
    assert_same(snapshot(mount.start().path), shown)


def test_changes_to_a_disk_that_is_absent_wait_for_it(rig, second):
    mount = rig.prepare().start()
    mount.settle()
    append(mount.path / "more/second/file", b"data")
    mount.kill()
    second.unmount()
    mount.start()
    assert os.listdir(mount.path / "more/second") == []
    assert f"mounted at {second.path}" in mount.log
    mount.unmount()
    second.mount()
    assert_holds(mount.start().path / "more/second/file", b"data")
