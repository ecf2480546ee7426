"""What changes only with size: large directories, many extents, many pending changes."""

import os
import time

import pytest

from harness.files import MIB, append, assert_holds, noise, opened, patched, write_at
from harness.pause import Pause
from harness.tree import assert_same, snapshot
from harness.waiting import in_background, wait_until


def plant(directory, count):
    directory.mkdir(exist_ok=True)
    for index in range(count):
        (directory / f"file-{index:020}").write_bytes(b"%d" % index)
    return [f"file-{index:020}" for index in range(count)]


def plant_long_names(directory):
    """They take about 8 MiB of the catalog."""
    paths = [f"{index // 100}/{index:0250}" for index in range(12_000)]
    for path in paths:
        (directory / path).parent.mkdir(parents=True, exist_ok=True)
        os.mknod(directory / path)
    return paths


def test_a_large_directory_is_used_and_changed_while_the_scan_reads_it(rig):
    source = rig.source / "large"
    names = plant(source, 3000)
    mount = rig.prepare()
    pause = Pause(rig, mount, "readdir")
    mount.start().settle()
    mount.unmount()
    for name in names[:2]:
        (source / name).unlink()

    pause.arm()
    shown = mount.start().path / "large"
    pause.await_hold()
    # The scan has the names as they were, and the catalog as they were before that.
    assert not (shown / names[0]).exists()
    assert_holds(shown / names[2], b"2")
    (shown / names[1]).write_bytes(b"made again")
    (shown / names[3]).unlink()
    (shown / names[4]).rename(shown / "renamed")
    (shown / names[5]).rename(shown / names[6])
    (source / names[7]).rename(source / "renamed in SOURCE")
    mount.flush()
    (shown / names[8]).unlink()
    listing = in_background(os.listdir, shown)
    pause.release()

    expected = {*names, "renamed", "renamed in SOURCE"} - {names[i] for i in (0, 3, 4, 5, 7, 8)}
    assert set(listing.result()) >= expected - {"renamed in SOURCE"}
    mount.settle()
    with rig.asleep(mount):
        assert set(os.listdir(shown)) == expected
    assert_same(snapshot(shown), snapshot(source))


def test_a_process_keeps_its_directory_within_a_large_one_that_is_not_listed_yet(rig):
    plant(rig.source, 3000)
    (rig.source / "inner").mkdir()
    mount = rig.prepare()
    pause = Pause(rig, mount, "readdir")
    pause.arm()
    mount.start()
    pause.await_hold()
    with opened(mount.path / "inner", os.O_RDONLY) as inner:
        pause.release()
        mount.settle()
        assert os.readlink(f"/proc/self/fd/{inner}") == str(mount.path / "inner")


def test_a_tree_that_outgrows_the_catalog_is_shown_followed_and_let_sleep(rig):
    source = rig.directory("in-ram")
    paths = plant_long_names(source)
    mount = rig.prepare(source=source, cache_size="16M").start()
    assert all((mount.path / path).exists() for path in paths)
    assert "the catalog is full" in mount.log
    mount.sleep()
    for path in paths[::1000]:
        (source / path).unlink()
    wait_until(lambda: not any((mount.path / path).exists() for path in paths[::1000]),
               "the removals show")


@pytest.mark.parametrize("syncs_later", range(3), ids=["log", "file", "void log"])
def test_a_sync_of_the_catalog_holds_up_no_request_and_may_be_cut(rig, syncs_later):
    ram = rig.directory("in-ram")
    source = rig.directory(ram / "source")
    (source / "cached").write_bytes(b"cached")
    paths = plant_long_names(ram / "many")
    mount = rig.prepare(source=source)
    pause = Pause(rig, mount, "fdatasync")
    mount.start().settle("cached")
    mount.unmount()
    rig.flash.remount()
    mount.start().settle()
    pause.arm()
    (ram / "many").rename(source / "many")
    pause.await_hold()
    for _ in range(syncs_later):
        pause.advance()
    assert_holds(mount.path / "cached", b"cached")
    append(mount.path / "new", b"new", sync=True)

    rig.flash.cut_power()
    mount.kill()
    pause.release()
    rig.flash.remount()
    mount.start().sleep()
    assert_holds(mount.path / "cached", b"cached")
    assert_holds(source / "new", b"new")
    assert all((mount.path / "many" / path).exists() for path in paths[::50])
    assert mount.disk_status()["spin_ups"] == 0 and "rebuilding" not in mount.log


def test_a_conflict_copy_of_a_sparse_file_larger_than_the_disk_is_sparse(rig):
    rig.disk_size = 64 * MIB
    size = 100 * MIB
    with opened(rig.source / "sparse", os.O_RDWR | os.O_CREAT) as fd:
        os.pwrite(fd, b"old", size // 2)
        os.ftruncate(fd, size)
    mount = rig.mount()
    mount.settle()
    write_at(mount.path / "sparse", MIB, b"mount")
    write_at(rig.source / "sparse", MIB, b"disk")
    mount.flush()
    [copy] = rig.source.glob("sparse.exces-conflict-*")
    assert_holds(copy, patched(patched(bytes(size), MIB, b"mount"), size // 2, b"old"))


def test_all_of_a_large_cached_file_goes_when_it_changes(rig):
    size = 400 * MIB
    marks = 0, size // 3 - 1, size - 3
    (rig.source / "sparse").touch()
    for offset in marks:
        write_at(rig.source / "sparse", offset, b"old")
    mount = rig.mount()
    mount.settle(".")
    with opened(mount.path / "sparse", os.O_RDONLY) as fd:
        def read_marks():
            return {os.pread(fd, 3, offset) for offset in marks}

        with rig.asleep(mount):
            assert read_marks() == {b"old"} and os.pread(fd, MIB, size // 2) == bytes(MIB)
        for offset in marks:
            write_at(rig.source / "sparse", offset, b"new")
        wait_until(lambda: read_marks() == {b"new"}, "the edits show")


def test_a_sleep_waits_for_all_that_the_scan_is_about_to_find(rig):
    plant(rig.source, 1500)
    plant(rig.source / "below", 1)
    mount = rig.prepare()
    pause = Pause(rig, mount, "readdir")
    pause.arm()
    mount.start()
    pause.await_hold()
    sleep = in_background(mount.sleep)
    time.sleep(0.3)  # for the request to arrive
    pause.release()
    sleep.result()
    assert len(os.listdir(mount.path / "below")) == 1
    assert mount.disk_status()["spin_ups"] == 0


def test_more_extents_than_a_mount_counts_at_once_stay_cached_and_true(rig):
    source = rig.directory("in-ram")
    names = plant(source, 17_000)
    mount = rig.prepare(source=source).start()
    mount.settle(".")
    cached = mount.status()["cached_bytes"]
    mount.unmount()
    for name in names[0], names[-1]:
        cached += len(b"edited") - (source / name).stat().st_size
        (source / name).write_bytes(b"edited")

    mount.start().sleep()
    for index in *range(1, 17_000, 500), 16_998:
        assert_holds(mount.path / names[index], b"%d" % index)
    assert mount.disk_status()["spin_ups"] == 0
    for name in names[0], names[-1]:
        assert_holds(mount.path / name, b"edited")
    mount.warm(names[0], names[-1])
    assert mount.status()["cached_bytes"] == cached


def test_more_outside_changes_than_the_watcher_names_all_show(rig):
    source = rig.directory("in-ram")
    (source / "flooded").mkdir()
    mount = rig.prepare(source=source)
    pause = Pause(rig, mount)
    mount.start().settle()
    # While a drain works in a directory, its news can only pile up.
    (mount.path / "flooded/own").touch()
    pause.arm()
    flush = in_background(mount.flush)
    pause.await_hold()
    names = {"own", *map(str, range(34_000))}
    for name in names - {"own"}:
        os.mknod(source / "flooded" / name)
    pause.release()
    flush.result()
    wait_until(lambda: set(os.listdir(mount.path / "flooded")) == names, "all the names show")


def test_pending_changes_take_the_room_of_mirrors_and_then_start_a_drain(rig):
    def link(indexes):
        for index in indexes:
            os.symlink("t" * 1000, mount.path / f"{index:0250}")

    mount = rig.mount(ram_size="16M")
    mount.settle()
    data = noise("mirrored", 15 * MIB)
    (mount.path / "file").write_bytes(data)
    assert mount.status()["ram"]["used"] >= len(data)
    # Each counts as 3 KiB, and the limit is seven eighths of 48 MiB.
    link(range(13_500))
    mount.forget()
    assert_holds(mount.path / "file", data)
    wait_until(lambda: mount.status()["ram"]["used"] < 12 * MIB, "the mirrors make way")
    assert mount.disk_status()["spin_ups"] == 0 and not os.listdir(rig.source)

    link(range(13_500, 15_000))
    wait_until(lambda: mount.status()["pending_changes"] < 3000, "they are drained unasked")
    assert_holds(rig.source / "file", data)
