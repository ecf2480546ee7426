"""What can be done without waking the disk, and what the disk holds afterwards."""

import os
import time

import pytest

from harness import everyday
from harness.files import MIB, append, assert_holds, noise
from harness.tree import assert_drains, assert_same, snapshot
from harness.volume import Woken
from harness.waiting import wait_until


def repeatable_part(root):
    return {name: entry for name, entry in snapshot(root, exact_times=False).items()
            if not name.startswith(everyday.UNREPEATABLE)}


def check_operations(rig, names):
    everyday.populate(rig.source)
    # Too little RAM to stand in for the flash.
    mount = rig.mount(ram_size="1M")
    mount.settle("hot")
    for name in names:
        print(name)
        with rig.asleep(mount):
            everyday.OPERATIONS[name](mount.path)
    assert_drains(mount)

    everyday.populate(rig.reference)
    for name in names:
        everyday.OPERATIONS[name](rig.reference)
    assert_same(repeatable_part(rig.source), repeatable_part(rig.reference), "SOURCE")


@pytest.mark.parametrize("name", everyday.OPERATIONS)
def test_operation_leaves_the_disk_asleep(rig, name):
    check_operations(rig, [name])


def test_all_operations_in_one_sleep(rig):
    check_operations(rig, everyday.OPERATIONS)


def test_reading_an_uncached_file_wakes_the_disk_once(rig):
    (rig.source / "file").write_bytes(noise("file", MIB))
    mount = rig.mount()
    mount.settle()
    before = mount.disk_status()
    with pytest.raises(Woken), rig.disk.untouched():
        assert_holds(mount.path / "file", noise("file", MIB))
    after = mount.disk_status()
    assert (after["state"], after["spin_ups"]) == ("awake", before["spin_ups"] + 1)


def test_a_wake_drains_what_was_waiting(rig):
    (rig.source / "cold").write_bytes(b"cold")
    mount = rig.mount()
    mount.settle()
    (mount.path / "new").write_bytes(b"new")
    assert_holds(mount.path / "cold", b"cold")
    wait_until(lambda: mount.status()["pending_changes"] == 0, "the burst has drained")
    assert_holds(rig.source / "new", b"new")


def test_names_are_scanned_without_being_asked_for(rig):
    everyday.populate(rig.source)
    expected = snapshot(rig.source, content=False)
    mount = rig.mount()
    wait_until(lambda: not mount.status()["scanning"], "the scan ends")
    mount.sleep()
    with rig.asleep(mount):
        assert_same(snapshot(mount.path, content=False), expected)


def test_a_log_fsynced_every_second_does_not_keep_the_disk_awake(rig):
    (rig.source / "log").write_bytes(b"old\n")
    mount = rig.mount(spindown=2)
    lines = [b"old\n"]

    def log_a_line():
        lines.append(b"line %d\n" % len(lines))
        append(mount.path / "log", lines[-1], sync=True)
        return mount.disk_status()["state"] == "asleep"

    wait_until(log_a_line, "the disk sleeps", interval=1)
    with rig.asleep(mount):
        for _ in range(6):  # longer than the journal's own timer
            time.sleep(1)
            log_a_line()
    mount.flush()
    assert_holds(rig.source / "log", b"".join(lines))


def test_state_on_the_disk_does_not_wake_it(rig):
    mount = rig.mount(state=rig.directory(rig.disk.path / "state"))
    mount.settle()
    with rig.asleep(mount):
        append(mount.path / "file", b"data", sync=True)
        assert os.listdir(mount.path) == ["file"]
        assert mount.status()["pending_changes"] > 0


def test_without_flash_what_is_in_ram_is_read_asleep(rig):
    (rig.source / "file").write_bytes(noise("file", MIB))
    mount = rig.mount(cache=None)
    mount.settle("file")
    with rig.asleep(mount):
        assert_holds(mount.path / "file", noise("file", MIB))
