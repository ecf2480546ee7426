"""Flash that is attached, ejected, pulled without warning, and put back."""

import errno
import os
import shutil

import pytest

from harness import syscalls
from harness.files import (KIB, MIB, append, assert_filled, assert_holds, fails_with, fill, noise,
                           opened)
from harness.namespace import FUSE_CONNECTIONS
from harness.processes import run
from harness.stick import Stick
from harness.tree import assert_drains, assert_same, snapshot
from harness.waiting import Repeating, wait_until

pytestmark = pytest.mark.time_limit(30)
LOSS = "flash has failed|could not be written"


@pytest.fixture(params=["ext4", "exfat"])
def stick(rig, request):
    stick = Stick(rig, kind=request.param).insert()
    stick.enroll()
    return stick


def pull(stick):
    """The stick keeps what it holds now, and every access to it fails."""
    syscalls.syncfs(stick.path)
    kept = stick.image.with_suffix(".kept")
    shutil.copyfile(stick.image, kept)
    if stick.kind == "ext4":
        run("xfs_io", "-x", "-c", "shutdown", stick.path)
    else:
        for path in stick.path.rglob("[0-9]*"):
            with opened(path, os.O_RDONLY) as fd:
                os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        device = stick.device.stat().st_rdev
        connection = FUSE_CONNECTIONS / str(os.major(device) << 20 | os.minor(device))
        (connection / "abort").write_text("1")
    stick.take_out(syscalls.MNT_DETACH)
    # The dying filesystem may still write to the old image, which nobody sees again.
    kept.rename(stick.image)


def await_flash(mount, present):
    wait_until(lambda: mount.status()["flash"]["present"] == present,
               "the flash is attached" if present else "the flash is gone")
    wait_until(lambda: mount.status()["write_mode"] == ("back" if present else "through"),
               "changes take the other route")


def test_eject_drains_and_lets_go_and_the_flash_comes_back_warm(rig, stick):
    fill(rig.source / "cached", 4, MIB)
    mount = rig.mount(cache=None, ram_size=0)
    mount.settle("cached")
    fill(mount.path / "new", 2, MIB)
    assert mount.status()["dirty_bytes"] == 2 * MIB

    assert "safe to pull" in mount.exces("eject", mount.path).stdout
    assert_filled(rig.source / "new", 2, MIB)
    stick.take_out()
    assert "no flash" in mount.exces("eject", mount.path, status=1).stderr
    append(mount.path / "cached/3", b"changed meanwhile")
    assert_holds(rig.source / "cached/3", noise(("cached", 3), MIB) + b"changed meanwhile")

    stick.insert()
    await_flash(mount, True)
    mount.settle()
    with rig.asleep(mount):
        assert_filled(mount.path / "cached", 3, MIB)
        append(mount.path / "buffered again", b"data", sync=True)
    assert_holds(mount.path / "cached/3", noise(("cached", 3), MIB) + b"changed meanwhile")
    assert_drains(mount)


def test_an_ordinary_pull_loses_nothing(rig, stick):
    mount = rig.mount(cache=None)
    mount.allow_errors(LOSS)
    mount.settle()
    fill(mount.path / "dir", 4, MIB)
    with opened(mount.path / "open", os.O_RDWR | os.O_CREAT) as fd:
        os.write(fd, b"before")
        pull(stick)
        await_flash(mount, False)
        wait_until(lambda: mount.status()["pending_changes"] == 0, "the mirror is drained unasked")
        assert_filled(rig.source / "dir", 4, MIB)
        os.write(fd, b" and after")
        os.fsync(fd)
        assert os.pread(fd, 100, 0) == b"before and after"
    assert not mount.status()["flash"]["awaited"]
    assert_drains(mount)
    mount.remount()


@pytest.fixture
def lacking(rig, stick):
    """A mount whose flash was pulled holding the only copy of two changes."""
    for name in ("edited", "rewritten", "deleted"):
        (rig.source / name).write_text("old")
    mount = rig.mount(cache=None, ram_size="1M")
    mount.stick = stick
    mount.allow_errors(LOSS)
    mount.settle()
    (mount.path / "small").write_text("mirrored")
    (mount.path / "edited").write_text("first")
    (mount.path / "deleted").unlink()
    append(mount.path / "large", noise("large", 4 * MIB))
    (mount.path / "rewritten").write_bytes(noise("rewritten", 2 * MIB))
    append(mount.path / "rewritten", b"", sync=True)
    pull(stick)
    await_flash(mount, False)
    wait_until(lambda: mount.status()["refused"], "the drain has ended")
    return mount


def change_meanwhile(mount):
    (mount.path / "edited").write_text("second")
    (mount.path / "small").unlink()
    (mount.path / "deleted").write_text("made again")


def assert_complete(root):
    assert sorted(os.listdir(root)) == ["deleted", "edited", "large", "rewritten"]
    assert_holds(root / "large", noise("large", 4 * MIB))
    assert_holds(root / "rewritten", noise("rewritten", 2 * MIB))
    assert_holds(root / "edited", b"second")
    assert_holds(root / "deleted", b"made again")


def test_past_the_mirror_only_the_affected_files_fail(rig, lacking):
    status = lacking.status()
    assert [refused["path"] for refused in status["refused"]] == ["large", "rewritten"]
    assert status["flash"]["awaited"]
    assert "large" in lacking.exces("status", lacking.path).stdout
    lacking.forget()
    for name in ("large", "rewritten"):
        with fails_with(errno.EIO):
            (lacking.path / name).read_bytes()
    assert {path.name: path.read_text() for path in rig.source.iterdir()} == {
        "small": "mirrored", "edited": "first", "rewritten": "old"}

    change_meanwhile(lacking)
    lacking.stick.insert()
    await_flash(lacking, True)
    assert_complete(rig.source)
    assert_complete(lacking.path)
    status = lacking.status()
    assert (status["refused"], status["conflicts"], status["flash"]["awaited"]) == ([], [], False)


@pytest.mark.parametrize("ending", ["unmounted", "killed"])
@pytest.mark.parametrize("way_on", ["mount", "recover"])
def test_the_stick_completes_them_after_the_mount_has_ended(rig, lacking, ending, way_on):
    change_meanwhile(lacking)
    lacking.kill() if ending == "killed" else lacking.unmount(status=1)
    assert "put it back" in lacking.try_start()
    lacking.stick.insert()
    if way_on == "recover":
        [cache] = lacking.stick.path.glob("exces-*")
        lacking.exces("recover", "--state", rig.state, cache)
        assert_complete(rig.source)
    assert_complete(lacking.start().path)
    assert_drains(lacking)
    lacking.remount()


def test_other_flash_is_not_taken_while_one_is_awaited(rig, lacking):
    complaint = lacking.exces("attach", rig.cache, lacking.path, status=1).stderr
    assert str(lacking.stick.path) in complaint
    change_meanwhile(lacking)
    lacking.stick.insert()
    await_flash(lacking, True)
    assert_complete(rig.source)


@pytest.mark.parametrize("remount", [False, True], ids=["mounted", "remounted"])
def test_a_returning_stick_overwrites_nothing_newer(rig, stick, remount):
    mount = rig.mount(cache=None)
    mount.allow_errors(LOSS)
    mount.settle()
    for name in ("edited", "deleted", "moved"):
        append(mount.path / name, b"on the stick", sync=True)
    pull(stick)
    await_flash(mount, False)
    (mount.path / "edited").write_text("newer")
    (mount.path / "deleted").unlink()
    (mount.path / "moved").rename(mount.path / "elsewhere")
    newer = snapshot(rig.source)
    if remount:
        mount.unmount()
    stick.insert()
    if remount:
        mount.start()
    await_flash(mount, True)
    mount.flush()
    assert_same(snapshot(rig.source), newer, "SOURCE")
    assert_same(snapshot(mount.path), newer)


def test_named_flash_is_taken_back_where_it_was(rig):
    stick = Stick(rig).insert()
    mount = rig.mount(cache=stick.path)
    mount.allow_errors(LOSS)
    mount.settle()
    pull(stick)
    await_flash(mount, False)
    stick.insert()
    await_flash(mount, True)
    mount.settle()
    with rig.asleep(mount):
        append(mount.path / "file", b"buffered", sync=True)


def test_attach_takes_one_directory_on_flash(rig):
    fill(rig.source / "dir", 2, KIB)
    mount = rig.mount(cache=None)
    inode = (mount.path / "dir/1").stat().st_ino
    for wrong, complaint in [(rig.source, "inside"), (mount.path / "dir", "inside"),
                             (rig.path / "missing", "No such file")]:
        assert complaint in mount.exces("attach", wrong, mount.path, status=1).stderr
    mount.exces("attach", mount.path, status=2)

    odd = rig.directory(rig.cache / os.fsdecode(b"odd \xff\n%41"))
    mount.exces("attach", odd, mount.path)
    assert (odd / "exces-cache").is_dir() and mount.status()["write_mode"] == "back"
    assert "eject that first" in mount.exces("attach", rig.cache, mount.path, status=1).stderr
    assert (mount.path / "dir/1").stat().st_ino == inode


def test_writers_and_readers_go_on_while_flash_comes_and_goes(rig):
    fill(rig.source / "cached", 4, MIB)
    mount = rig.mount(ram_size="1M")
    mount.settle("cached")
    lines = []

    def work():
        lines.append(noise(len(lines), 3000))
        append(mount.path / "log", lines[-1], sync=len(lines) % 5 == 0)
        (mount.path / "draft").write_bytes(lines[-1])
        (mount.path / "draft").rename(mount.path / "saved")
        mount.forget()
        assert_filled(mount.path / "cached", 4, MIB)

    with Repeating(work):
        for _ in range(10):
            mount.exces("eject", mount.path)
            mount.exces("attach", rig.cache, mount.path)
    assert_holds(mount.path / "log", b"".join(lines))
    assert_holds(mount.path / "saved", lines[-1])
    assert_drains(mount)
