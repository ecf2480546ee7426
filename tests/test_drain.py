"""When changes reach the disk, and which ones."""

import os
import shutil

import pytest

from harness.files import MIB, append, assert_holds, fill, noise, write_at
from harness.tree import assert_drains

SECTOR = 512


def bytes_written_by_flush(rig, mount):
    before = rig.disk.traffic()
    mount.flush()
    return (rig.disk.traffic().sectors_written - before.sectors_written) * SECTOR


def test_what_is_created_and_deleted_never_reaches_the_disk(rig):
    rig.disk_size = 64 * MIB
    mount = rig.mount()
    mount.settle()
    fill(mount.path / "short-lived-directory", 4, MIB)
    append(mount.path / "short-lived-directory/file", b"short-lived data", sync=True)
    shutil.rmtree(mount.path / "short-lived-directory")
    append(mount.path / "kept", b"long-lived data")
    assert bytes_written_by_flush(rig, mount) < MIB
    assert os.listdir(rig.source) == ["kept"]
    image = rig.disk.image.read_bytes()
    assert (image.count(b"long-lived data"), image.count(b"short-lived")) == (1, 0)


def test_only_the_last_of_many_overwrites_reaches_the_disk(rig):
    mount = rig.mount()
    mount.settle()
    (mount.path / "file").touch()
    for version in range(6):
        write_at(mount.path / "file", 0, noise(version, MIB))
    assert MIB <= bytes_written_by_flush(rig, mount) < 2 * MIB
    assert_holds(rig.source / "file", noise(5, MIB))


def test_a_small_change_to_a_large_file_stays_small(rig):
    (rig.source / "large").write_bytes(noise("large", 16 * MIB))
    inode = (rig.source / "large").stat().st_ino
    mount = rig.mount()
    mount.settle()
    write_at(mount.path / "large", 5 * MIB + 1, b"patch")
    (mount.path / "large").rename(mount.path / "renamed")
    assert bytes_written_by_flush(rig, mount) < MIB
    assert (rig.source / "renamed").stat().st_ino == inode
    assert_drains(mount)


@pytest.mark.parametrize("command", ["flush", "sleep"])
def test_the_disk_is_synced_when_the_command_returns(rig, command):
    mount = rig.mount()
    (mount.path / "file").write_bytes(noise("file", MIB))
    mount.exces(command, mount.path)
    mount.kill()
    rig.disk.cut_power()
    rig.disk.remount()
    assert_holds(rig.source / "file", noise("file", MIB))


@pytest.mark.parametrize("options", [{"cache": None}, {"write": "through"}],
                         ids=["no-flash", "write=through"])
def test_writing_through_needs_no_flush(rig, options):
    mount = rig.mount(**options)
    mount.settle()
    (mount.path / "dir").mkdir()
    append(mount.path / "dir/file", noise("file", MIB))
    assert_holds(rig.source / "dir/file", noise("file", MIB))
    status = mount.status()
    assert (status["write_mode"], status["dirty_bytes"]) == ("through", 0)
    assert status["flash"]["present"] == ("cache" not in options)
    assert status["disks"][0]["state"] == "awake"
