"""With no cache=, a mount finds its enrolled flash, and leaves every other filesystem alone."""

import os
import shutil
import time
from pathlib import Path

import pytest

from harness import syscalls
from harness.files import MIB, assert_filled, assert_holds, fill, noise, opened
from harness.stick import Stick
from harness.volume import drop_kernel_caches
from harness.waiting import wait_until

GIB = 1024 * MIB


@pytest.fixture(params=["ext4", "exfat"])
def stick(request, rig):
    """Enrolled, and taken out."""
    return enrolled(rig, "stick", request.param)


def enrolled(rig, name, kind="ext4"):
    stick = Stick(rig, name, kind).insert()
    stick.enroll()
    stick.take_out()
    return stick


def uses(mount, stick):
    flash = mount.status()["flash"]
    return flash["present"] and Path(flash["path"]).is_relative_to(stick.path)


def await_use(mount, stick):
    wait_until(lambda: uses(mount, stick) and mount.status()["write_mode"] == "back",
               f"{stick.path.name} is in use")


def finder_wakes(mount):
    [status] = [text for task in Path(f"/proc/{mount.pid}/task").iterdir()
                if (text := (task / "status").read_text()).startswith("Name:\tfinder\n")]
    return int(status.split("\nvoluntary_ctxt_switches:")[1].split()[0])


def test_inserted_flash_is_attached_and_still_warm(rig, stick):
    fill(rig.source / "album", 8, 300_000)
    mount = rig.mount(cache=None, ram_size="1M")
    assert not mount.status()["flash"]["present"]
    stick.insert()
    await_use(mount, stick)
    mount.settle("album")
    mount.unmount()
    stick.take_out()

    mount.start()
    stick.insert()
    await_use(mount, stick)
    mount.settle()
    with rig.asleep(mount):
        assert_filled(mount.path / "album", 8, 300_000)


def test_any_name_and_size_of_file_is_buffered(rig, stick):
    names = ["a", "A", 'c:*?"<>|\\', "dot.", "CON", "x" * 255, os.fsdecode(b"\xff\n")]
    stick.insert()
    mount = rig.mount(cache=None)
    assert uses(mount, stick)
    mount.settle()
    with rig.asleep(mount):
        for name in names:
            (mount.path / name).write_bytes(noise(ascii(name), 5000))
        with opened(mount.path / "huge", os.O_WRONLY | os.O_CREAT) as fd:
            os.pwrite(fd, b"far out", 5 * GIB)
    mount.kill()
    mount.start().unmount()
    for name in names:
        assert_holds(rig.source / name, noise(ascii(name), 5000))
    with opened(rig.source / "huge") as fd:
        assert os.pread(fd, 100, 5 * GIB - 1) == b"\0far out"


@pytest.mark.parametrize("covered", [False, True])
def test_enrolling_takes_effect_in_a_running_mount(rig, covered):
    rig.state = rig.state / "not" / "yet made"
    stick = Stick(rig).insert()
    mount = rig.mount(cache=None, at=rig.source if covered else None)
    stick.enroll()
    await_use(mount, stick)


def test_strangers_are_ignored_and_never_written_to(rig, stick):
    blank, foreign, copy, withdrawn = strangers = [
        Stick(rig, name, stick.kind).insert() for name in ("blank", "foreign", "copy", "withdrawn")]
    foreign.enroll(rig.directory(rig.disk.path / "other"))
    (rig.state / "enrolled" / withdrawn.enroll()).unlink()
    [own] = stick.insert().path.glob("exces-*")
    shutil.copytree(own, copy.path / own.name, copy_function=shutil.copyfile)
    stick.take_out()
    unmarked = Stick(rig, "unmarked", stick.kind).insert()
    (unmarked.path / f"exces-{unmarked.enroll()}/enrolment").unlink()
    strangers.append(unmarked)
    before = [stranger.contents() for stranger in strangers]

    mount = rig.mount(cache=None)
    assert not mount.status()["flash"]["present"]
    for stranger in strangers:
        stranger.take_out()
        stranger.insert()
    stick.insert()
    await_use(mount, stick)
    assert [stranger.contents() for stranger in strangers] == before


def test_looking_reads_no_other_disk(rig):
    stick = enrolled(rig, "stick")
    twin = Stick(rig, "same-size").insert()
    drop_kernel_caches()
    reads = twin.reads()
    mount = rig.mount(cache=None)
    stick.insert()
    await_use(mount, stick)
    assert twin.reads() == reads


def test_watching_leaves_the_state_on_a_sleeping_disk_alone(rig):
    rig.state = rig.directory(rig.disk.path / "state")
    enrolled(rig, "stick")
    stranger = Stick(rig, "stranger")
    mount = rig.mount(cache=None)
    mount.settle()
    with rig.asleep(mount):
        wakes = finder_wakes(mount)
        stranger.insert()
        stranger.take_out()
        wait_until(lambda: finder_wakes(mount) > wakes, "the finder has looked")
        time.sleep(0.1)


def test_ejected_flash_stays_out_until_it_is_mounted_anew(rig):
    stick, spare = enrolled(rig, "stick"), enrolled(rig, "spare")
    stick.insert()
    mount = rig.mount(cache=None)
    mount.exces("eject", mount.path)
    spare.insert()
    await_use(mount, spare)
    mount.exces("eject", mount.path)
    stick.take_out()
    stick.insert()
    await_use(mount, stick)


def test_waiting_flash_takes_over_when_the_other_goes(rig):
    stick, spare = enrolled(rig, "stick"), enrolled(rig, "spare")
    stick.insert()
    mount = rig.mount(cache=None)
    spare.insert()
    mount.exces("eject", mount.path)
    stick.take_out()
    await_use(mount, spare)


def test_of_two_sticks_the_one_with_changes_is_chosen(rig):
    spare, stick = enrolled(rig, "spare"), enrolled(rig, "stick")
    stick.insert()
    mount = rig.mount(cache=None)
    mount.settle()
    (mount.path / "file").write_text("only on the flash")
    mount.kill()
    stick.take_out()
    spare.insert()
    assert "may hold changes" in mount.try_start()
    stick.insert()
    mount.start()
    assert uses(mount, stick)
    assert (mount.path / "file").read_text() == "only on the flash"


def test_flash_that_was_withdrawn_while_it_was_out_is_not_taken_back(rig):
    stick, spare = Stick(rig).insert(), enrolled(rig, "spare")
    name = stick.enroll()
    mount = rig.mount(cache=None)
    stick.take_out(syscalls.MNT_DETACH)
    wait_until(lambda: not mount.status()["flash"]["present"], "the flash is missed")
    wait_until(lambda: mount.exces("enroll", "--state", rig.state, "--remove", name,
                                   status=None).returncode == 0, "it is withdrawn")
    stick.insert()
    spare.insert()
    await_use(mount, spare)
