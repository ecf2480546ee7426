"""When the disk is stopped, and what else starts it. The commands themselves are in tests/unit."""

import os
import time

import pytest

from harness.files import KIB, append, fill
from harness.volume import drop_kernel_caches
from harness.waiting import Repeating, wait_until


def await_state(mount, state):
    wait_until(lambda: mount.disk_status()["state"] == state, f"the disk is {state}", interval=0.05)


def test_the_stop_command_runs_once_the_disk_is_complete(rig):
    stops = rig.path / "stops"
    mount = rig.mount(disk=rig.disk.device, spindown=1,
                      stop_command=f'echo "$1" $(cat {rig.source}/file) >>{stops}')
    append(mount.path / "file", b"data")
    await_state(mount, "asleep")
    assert stops.read_text() == f"{rig.disk.device} data\n"
    assert mount.disk_status()["control"] == "commanded"


def test_a_disk_that_does_not_stop_is_not_counted_as_asleep(rig):
    mount = rig.mount(disk=rig.disk.device, stop_command="exit 3")
    assert "3" in mount.exces("sleep", mount.path, status=1).stderr
    disk = mount.disk_status()
    assert (disk["state"], disk["ignores_standby"]) == ("awake", True)
    assert "did not stop" in mount.exces("status", mount.path).stdout


def test_a_device_that_does_not_rotate_gets_no_command(rig):
    mount = rig.mount(stop_command=f"touch {rig.path}/stopped")
    mount.sleep()
    disk = mount.disk_status()
    assert (disk["state"], disk["control"]) == ("asleep", "tracked")
    assert not (rig.path / "stopped").exists()


def test_a_wake_from_outside_is_noticed_and_used(rig):
    fill(rig.disk.path / "beside", 1, 64 * KIB)
    mount = rig.mount()
    mount.settle()
    append(mount.path / "file", b"data")
    drop_kernel_caches()
    (rig.disk.path / "beside/0").read_bytes()
    wait_until((rig.source / "file").exists, "the burst is used for a drain", interval=0.05)
    assert mount.disk_status()["spin_ups"] == 1
    assert "from outside the mount" in mount.log


def test_a_disk_that_others_use_is_not_stopped(rig):
    mount = rig.mount(spindown=11)

    def use():
        append(rig.disk.path / "beside", b"line", sync=True)

    with Repeating(use, interval=0.2):
        time.sleep(12)
        disk = mount.disk_status()
    assert (disk["state"], disk["spin_ups"]) == ("awake", 0)


def test_changes_reach_the_disk_within_their_age_limit(rig):
    mount = rig.mount(max_dirty_age=1)
    mount.settle()
    with Repeating(lambda: append(mount.path / "log", b"line\n"), interval=0.05):
        wait_until((rig.source / "log").exists, "the oldest change is drained")
    assert mount.disk_status()["spin_ups"] == 1


def test_a_spent_budget_keeps_the_disk_running(rig):
    fill(rig.source / "dir", 3, KIB)
    mount = rig.mount(spindown=0.1, max_spinups=1)
    await_state(mount, "asleep")
    (mount.path / "dir/0").read_bytes()
    wait_until(lambda: mount.disk_status()["state_seconds"] >= 2, "many timeouts have passed")
    disk = mount.disk_status()
    assert (disk["state"], disk["spin_ups_last_day"], disk["max_spin_ups"]) == ("awake", 1, 1)


def test_a_profile_of_the_users_own_sets_the_defaults(rig):
    profile = rig.path / "mine.ini"
    profile.write_text("base = hitachi-dk23da\nleast_timeout = 3min\nspin_ups_a_day = 7\n")
    disk = rig.mount(spindown="auto", profile=profile).disk_status()
    assert (disk["profile"], disk["timeout_seconds"], disk["max_spin_ups"]) == ("mine.ini", 180, 7)


@pytest.mark.parametrize("option, value, status, complaint", [
    ("profile", "floppy", 2, "hitachi-dk23da"), ("max_spinups", 0, 2, "max_spinups"),
    ("max_dirty_age", "soon", 2, "max_dirty_age"), ("power_query", "maybe", 2, "yes or no"),
    ("disk", "/dev/null", 1, "/dev/null")])
def test_a_bad_power_option_is_refused(rig, option, value, status, complaint):
    assert complaint in rig.prepare(**{option: value}).try_start(status)
    assert os.listdir(rig.cache) == []
