"""`exces pin`: what is pinned stays on flash, whatever else is read."""

import os

from harness.files import MIB, assert_filled, assert_holds, fill, noise
from harness.hints import plant
from harness.volume import Volume
from harness.waiting import wait_until


def pin(mount, *arguments, command="pin", **keywords):
    return mount.exces(command, *arguments, cwd=mount.path, **keywords)


def unpin(mount, *arguments, **keywords):
    return pin(mount, *arguments, command="unpin", **keywords)


def pins(mount, path="."):
    return pin(mount, "--list", path).stdout.splitlines()


def await_pinned(mount, size):
    """Each extent costs a little more than its data."""
    wait_until(lambda: size <= mount.status()["pinned_bytes"] <= size * 1.1, f"{size} are pinned")


def crowd(mount):
    """Fills the flash twice over with other data, and leaves the disk asleep."""
    for index in range(2):
        assert "cache is full" in mount.exces("warm", mount.path / f"crowd{index}", status=1).stderr
    mount.settle()


def mount_small(rig):
    for index in range(2):
        fill(rig.source / f"crowd{index}", 4, 4 * MIB)
    return rig.mount(cache_size="24M", ram_size="1M")


def test_pins_are_listed_follow_renames_and_are_removed(rig):
    odd = os.fsdecode(b"d/-%41 \xff\n")
    plant(rig.source, "d/e/f", "file", odd)
    mount = rig.mount()
    assert pin(mount, "d/e", "file", odd).stdout.startswith("Pinned 4 names and 12 B in ")
    pin(mount, "file")
    assert pins(mount) == ["d/-%41 \\xff\\x0a", "d/e", "file"]
    assert "only as part of 'd/e'" in unpin(mount, "d/e/f", status=1).stderr
    assert "not pinned" in unpin(mount, "d", status=1).stderr
    assert "No such file" in pin(mount, "missing", status=1).stderr
    assert "not an EXCES mount" in pin(mount, rig.source, status=1).stderr
    assert "needs a PATH" in unpin(mount, status=2).stderr

    unpin(mount, odd)
    (mount.path / "d").rename(mount.path / "moved")
    (mount.path / "file").unlink()
    mount.remount()
    assert (pins(mount), pins(mount, "moved")) == (["file", "moved/e"], ["moved/e"])
    unpin(mount, "file", "moved/e")
    pin(mount, ".")
    assert pins(mount) == ["."]


def test_a_pinned_tree_and_new_files_in_it_survive_eviction_and_a_remount(rig):
    fill(rig.source / "top/kept", 2, MIB)
    mount = mount_small(rig)
    pin(mount, "top")
    await_pinned(mount, 2 * MIB)
    fill(mount.path / "top/new", 1, MIB)
    mount.sleep()
    for again in (False, True):
        if again:
            mount.remount()
        await_pinned(mount, 3 * MIB)
        crowd(mount)
        with rig.asleep(mount):
            assert_filled(mount.path / "top/kept", 2, MIB)
            assert_filled(mount.path / "top/new", 1, MIB)
    unpin(mount, "top")
    await_pinned(mount, 0)


def test_a_pin_passes_to_the_file_that_takes_its_path(rig):
    plant(rig.source, "note", data=noise(1, MIB))
    mount = mount_small(rig)
    pin(mount, "note")
    for megabytes, top in [(2, mount.path), (3, rig.source)]:
        plant(top, "note.tmp", data=noise(megabytes, megabytes * MIB))
        (top / "note.tmp").rename(top / "note")

        def is_held():
            mount.exces("warm", mount.path / "crowd0/0")
            plant(mount.path, "reason-to-wake")
            mount.flush()
            mount.sleep()
            return mount.status()["pinned_bytes"] >= megabytes * MIB

        wait_until(is_held, "a burst has fetched the new file")
    crowd(mount)
    with rig.asleep(mount):
        assert_holds(mount.path / "note", noise(3, 3 * MIB))


def test_what_does_not_fit_is_not_pinned(rig):
    mount = mount_small(rig)
    pin(mount, "crowd0/0", "crowd0/1")
    await_pinned(mount, 8 * MIB)
    pin(mount, "crowd0/0", "crowd0/1")
    assert "does not fit" in pin(mount, "crowd1", status=1).stderr
    assert pins(mount) == ["crowd0/0", "crowd0/1"]


def test_a_pin_made_without_flash_is_fetched_when_flash_comes(rig):
    fill(rig.source / "top/kept", 2, MIB)
    mount = rig.mount(cache=None)
    assert "there is no flash" in pin(mount, "top").stderr
    mount.exces("attach", rig.cache, mount.path)
    mount.settle()
    await_pinned(mount, 2 * MIB)
    with rig.asleep(mount):
        assert_filled(mount.path / "top/kept", 2, MIB)


def test_a_pin_on_a_further_disk_has_its_path_in_the_mount(rig):
    rig.disk.remount()
    second = Volume(rig.source / "second", 64 * MIB, image=rig.path / "second.img")
    rig.on_close(second.destroy)
    second.mount()
    fill(second.path / "films", 1, MIB)
    mount = rig.prepare().start()
    pin(mount, "second/films")
    (mount.path / "second/films").rename(mount.path / "second/seen")
    mount.remount()
    assert pins(mount) == ["second/seen"]
    await_pinned(mount, MIB)
