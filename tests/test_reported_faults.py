"""Faults that users have reported in other caches."""

import contextlib
import os

import pytest

from harness.files import EXTENT, MIB, append, assert_holds, fill, noise, opened, write_at
from harness.processes import thread_states
from harness.tree import assert_drains, assert_same, snapshot
from harness.waiting import PATIENCE, Repeating, in_background, wait_until


def download(directory, name):
    (directory / name).touch()
    append(directory / f"{name}.part", noise(name, EXTENT + 1))


def finish(directory, name):
    (directory / f"{name}.part").rename(directory / name)


def during_a_drain(rig, mount, function, *args):
    with rig.disk.frozen():
        flush = in_background(mount.flush)
        wait_until(lambda: any("rwsem" in wait for _, _, wait in thread_states(mount.pid)),
                   "the drain runs into the frozen disk")
        in_background(function, *args).result(PATIENCE)
    flush.result(PATIENCE)


@pytest.mark.parametrize("placeholder", ["pending", "on the disk"])
def test_a_download_renamed_over_its_placeholder_during_a_drain(rig, placeholder):
    if placeholder == "on the disk":
        (rig.source / "film").touch()
    mount = rig.mount()
    mount.settle()
    download(mount.path, "film")
    during_a_drain(rig, mount, finish, mount.path, "film")
    assert_drains(mount)
    assert os.listdir(rig.source) == ["film"]
    assert_holds(rig.source / "film", noise("film", EXTENT + 1))


def test_downloads_and_short_lived_directories_among_constant_drains(rig):
    mount = rig.mount()
    names = [str(index) for index in range(60)]
    with Repeating(mount.flush):
        for name in names:
            (mount.path / "made").mkdir()
            download(mount.path, name)
            (mount.path / "made").rename(mount.path / "renamed")
            finish(mount.path, name)
            (mount.path / "renamed").rmdir()
    assert_drains(mount)
    assert sorted(os.listdir(rig.source)) == sorted(names)
    for name in names:
        assert_holds(rig.source / name, noise(name, EXTENT + 1))
    assert mount.status()["conflicts"] == []


@pytest.mark.parametrize("interruption", ["flush", "kill", "a running drain"])
def test_a_directory_made_renamed_and_removed_never_reappears(rig, interruption):
    mount = rig.mount()
    for cut in (1, 2, 3):
        steps = [(mount.path / "made").mkdir,
                 lambda: (mount.path / "made").rename(mount.path / "renamed"),
                 (mount.path / "renamed").rmdir]

        def take(some):
            for step in some:
                step()

        mount.settle()
        take(steps[:cut])
        if interruption == "a running drain":
            during_a_drain(rig, mount, take, steps[cut:])
        else:
            getattr(mount, interruption)()
            if interruption == "kill":
                mount.start()
            take(steps[cut:])
        assert os.listdir(mount.path) == []
        mount.remount()
        assert os.listdir(mount.path) == os.listdir(rig.source) == []


@pytest.mark.parametrize("end", ["flush", "kill"])
def test_mtimes_are_the_same_to_the_nanosecond_after_a_drain(rig, end):
    for name in ("written", "created", "removed", "from", "to", "stamped"):
        fill(rig.source / name, 1, 10)
    mount = rig.mount()
    mount.settle()
    write_at(mount.path / "written/0", 3, b"patch")
    fill(mount.path / "created/inner", 1, 10)
    (mount.path / "removed/0").unlink()
    (mount.path / "from/0").rename(mount.path / "to/0")
    append(mount.path / "stamped/new", b"new")
    for name in ("stamped/new", "stamped"):
        os.utime(mount.path / name, ns=(1, 1_234_567_890_123_456_789))
    shown = snapshot(mount.path, content=False)
    if end == "kill":
        mount.kill()
        mount.start()
    mount.flush()
    assert_same(snapshot(rig.source, content=False), shown, "SOURCE")
    mount.remount()
    assert_same(snapshot(mount.path, content=False), shown, "the mount")


def test_with_more_open_than_the_cache_holds_reads_pass_through_quietly(rig):
    count, size = 80, 4 * EXTENT
    fill(rig.source / "dir", count, size)
    mount = rig.mount(cache_size="16M", ram_size="1M", reconfig_misses=50, reconfig_interval=0)
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(opened(mount.path / f"dir/{index}", os.O_RDONLY))
                 for index in range(count)]
        for _ in range(2):
            for index, fd in enumerate(files):
                assert os.pread(fd, size, 0) == noise(("dir", index), size), index
                os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            mount.sleep()
            assert 0 < mount.status()["flash"]["used"] <= 16 * MIB
        append(mount.path / "new", b"there is still room to write", sync=True)
    assert len(mount.log.splitlines()) <= mount.disk_status()["spin_ups"]
