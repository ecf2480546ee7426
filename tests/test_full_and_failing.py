"""A full flash, a full disk, and a disk that refuses or fails."""

import errno
import os
import subprocess

import pytest

from harness.files import KIB, MIB, append, assert_filled, assert_holds, fails_with, fill, noise
from harness.processes import run
from harness.tree import assert_drains, assert_same, snapshot
from harness.volume import drop_kernel_caches


def fill_up(directory):
    """Takes every free block of a filesystem."""
    subprocess.run(["dd", "if=/dev/zero", f"of={directory}/ballast", "bs=4k"], capture_output=True)
    assert os.statvfs(directory).f_bavail < 4


def test_a_full_journal_drains_and_goes_on(rig):
    mount = rig.mount(cache_size="16M")
    mount.settle()
    # Names alone, so that this is never taken for a bulk copy.
    for index in range(6000):
        (mount.path / f"{index:0200}").touch()
    status = mount.status()
    assert status["drains"] > 0 and status["write_mode"] == "back"
    assert_drains(mount)


def test_a_journal_full_of_overwritten_data_is_compacted_without_the_disk(rig):
    mount = rig.mount(cache_size="16M")
    mount.settle()
    with rig.asleep(mount):
        for round in range(12_000):
            os.utime(mount.path, ns=(round, round))
            if round % 100 == 0:
                append(mount.path / "log", b"%d\n" % round)
                (mount.path / "state").write_bytes(noise(round, 16 * KIB))
    mount.kill()
    mount.start()
    assert_holds(mount.path / "log", b"".join(b"%d\n" % round for round in range(0, 12_000, 100)))
    assert_holds(mount.path / "state", noise(11_900, 16 * KIB))


def test_flash_that_something_else_fills_does_not_stop_writers(rig):
    rig.flash_size = 64 * MIB
    fill(rig.source / "cached", 8, MIB)
    mount = rig.mount()
    mount.settle("cached")
    fill(mount.path / "before", 2, MIB)
    fill_up(rig.flash.path)
    fill(mount.path / "after", 24, MIB)
    assert_filled(mount.path / "cached", 8, MIB)
    assert_drains(mount)
    assert mount.status()["flash"]["present"]


@pytest.mark.parametrize("history", ["new", "clean", "crashed"])
def test_a_completely_full_cache_still_mounts(rig, history):
    rig.flash_size = 64 * MIB
    mount = rig.prepare()
    if history == "new":
        fill(rig.source / "dir", 2, MIB)
    else:
        mount.start().settle()
        fill(mount.path / "dir", 2, MIB)
        mount.kill() if history == "crashed" else mount.unmount()
    fill_up(rig.flash.path)
    mount.allow_errors("flash has failed")
    mount.start()
    assert_filled(mount.path / "dir", 2, MIB)
    append(mount.path / "new", b"data", sync=True)
    assert_drains(mount)


def test_a_full_disk_tells_the_writer(rig):
    rig.disk_size = 48 * MIB
    mount = rig.mount()
    mount.settle()
    data = noise("file", 48 * MIB)
    written = 0
    with fails_with(errno.ENOSPC), open(mount.path / "file", "wb", buffering=0) as file:
        while written < len(data):
            written += file.write(data[written:written + MIB])
    assert written > 32 * MIB
    assert_drains(mount)
    assert_holds(rig.source / "file", data[:written])

    mount.sleep()
    (mount.path / "file").unlink()
    (mount.path / "second").write_bytes(noise("second", 24 * MIB))
    assert_drains(mount)


def test_a_disk_out_of_inodes_tells_the_writer(rig):
    rig.disk_size = 16 * MIB
    mount = rig.mount()
    mount.settle()
    free = os.statvfs(rig.source).f_ffree
    for index in range(free):
        (mount.path / str(index)).touch()
    with fails_with(errno.ENOSPC):
        (mount.path / "one too many").touch()
    assert_drains(mount)


def overwrite(root):
    (root / "locked/file").write_bytes(b"new")


def replace(root):
    (root / "draft").write_bytes(b"new")
    (root / "draft").rename(root / "locked/file")


def remove(root):
    (root / "locked/file").unlink()


def move_out(root):
    (root / "locked/file").rename(root / "elsewhere")


def create_beside(root):
    fill(root / "locked/new", 2, KIB)


def remove_tree(root):
    (root / "locked/file").unlink()
    (root / "locked").rmdir()
    (root / "locked").write_bytes(b"now a file")


@pytest.mark.parametrize("remount", [False, True], ids=["mounted", "remounted"])
@pytest.mark.parametrize("change, locked", [
    (overwrite, "locked/file"), (replace, "locked/file"), (remove, "locked/file"),
    (move_out, "locked/file"), (create_beside, "locked"), (remove_tree, "locked/file")])
def test_a_refused_change_waits_and_holds_up_no_other(rig, change, locked, remount):
    (rig.source / "locked").mkdir()
    (rig.source / "locked/file").write_bytes(b"old")
    mount = rig.mount()
    mount.allow_errors("could not be written to the disk")
    mount.settle(".")
    change(mount.path)
    append(mount.path / "unrelated", b"first")
    run("chattr", "+i", rig.source / locked)

    assert "Operation not permitted" in mount.exces("flush", mount.path, status=1).stderr
    status = mount.status()
    assert status["pending_changes"] > 0 and status["refused"]
    assert_holds(rig.source / "locked/file", b"old")
    append(mount.path / "unrelated", b", second")
    mount.exces("flush", mount.path, status=1)
    assert_holds(rig.source / "unrelated", b"first, second")
    shown = snapshot(mount.path)
    if remount:
        mount.unmount(status=1)
        mount.start()
    mount.forget()
    assert_same(snapshot(mount.path), shown)

    run("chattr", "-i", rig.source / locked)
    mount.flush()
    assert_same(snapshot(rig.source), shown, "SOURCE")
    status = mount.status()
    assert (status["pending_changes"], status["refused"], status["conflicts"]) == (0, [], [])


def test_changes_outlive_a_disk_that_dies(rig):
    fill(rig.source / "old", 2, KIB)
    mount = rig.mount()
    mount.allow_errors("disk has failed|cannot sync")
    mount.settle(".")
    fill(mount.path / "new", 2, MIB)
    (mount.path / "old/0").rename(mount.path / "moved")
    rig.disk.cut_power()
    assert "disk has failed" in mount.exces("flush", mount.path, status=1).stderr
    append(mount.path / "later", b"later")
    shown = snapshot(mount.path)
    mount.unmount(status=1)
    rig.disk.remount()
    mount.start()
    assert_same(snapshot(mount.path), shown)
    assert_drains(mount)


def test_an_unreadable_directory_is_an_error_and_not_empty(rig):
    fill(rig.source / "bad", 3, KIB)
    fill(rig.source / "good", 3, KIB)
    rig.disk.unmount()
    run("debugfs", "-w", "-R", "zap_block -f /source/bad -p 0x55 0", rig.disk.device)
    rig.disk.mount()
    mount = rig.prepare().start()
    for attempt in (lambda: os.listdir(mount.path / "bad"), (mount.path / "bad/1").stat,
                    (mount.path / "bad").rmdir):
        with pytest.raises(OSError) as failure:
            attempt()
        assert failure.value.errno in (errno.EIO, errno.EBADMSG, errno.EUCLEAN)
    assert_filled(mount.path / "good", 3, KIB)


def test_a_dead_disk_is_never_taken_for_a_missing_file(rig):
    fill(rig.source / "dir", 3, 64 * KIB)
    mount = rig.mount()
    mount.allow_errors("cannot sync")
    mount.settle()
    rig.disk.cut_power()
    drop_kernel_caches()
    assert (mount.path / "dir/1").stat().st_size == 64 * KIB
    with fails_with(errno.EIO):
        (mount.path / "dir/1").read_bytes()
    mount.unmount(status=1)
