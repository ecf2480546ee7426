"""File contents: split requests, holes, fallocate, mmap, and files without a name."""

import errno
import mmap
import os
import shutil

import pytest

from harness import syscalls
from harness.files import (EXTENT, MIB, append, assert_holds, fails_with, noise, opened, patched,
                           write_at)
from harness.processes import in_child, run
from harness.tree import assert_drains
from harness.waiting import PATIENCE, Repeating, in_background

OLD = noise("old", 5 * EXTENT + 321)


@pytest.fixture
def mount(rig, mode):
    """Has one uncached file, and its disk asleep."""
    (rig.source / "file").write_bytes(OLD)
    mount = rig.mount(**mode)
    mount.settle()
    return mount


def assert_ends_as(mount, expected):
    mount.forget()
    assert_holds(mount.path / "file", expected)
    assert_drains(mount)
    assert_holds(mount.source / "file", expected)


def test_one_read_spans_cached_dirty_and_uncached_ranges(mount):
    with opened(mount.path / "file") as fd:
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
        assert os.pread(fd, 100, EXTENT) == OLD[EXTENT:EXTENT + 100]
    mount.sleep()
    expected = OLD
    for offset, size in ((2 * EXTENT - 10, 30), (EXTENT + 5, 1), (2 * EXTENT, 5000),
                         (4 * EXTENT - 1, 2), (len(OLD) + EXTENT, 7)):
        write_at(mount.path / "file", offset, noise(offset, size))
        expected = patched(expected, offset, noise(offset, size))
    assert_ends_as(mount, expected)


@pytest.mark.parametrize("cached", [False, True], ids=["uncached", "cached"])
def test_truncated_bytes_do_not_come_back(mount, cached):
    if cached:
        mount.settle("file")
    os.truncate(mount.path / "file", EXTENT + 7)
    os.truncate(mount.path / "file", len(OLD))
    assert_ends_as(mount, OLD[:EXTENT + 7].ljust(len(OLD), b"\0"))


def test_a_sparse_file_larger_than_the_disk_stays_sparse(mount):
    far = 5 * 1024 * MIB
    with opened(mount.path / "sparse", os.O_RDWR | os.O_CREAT) as fd:
        os.pwrite(fd, b"start", 0)
        os.pwrite(fd, b"far", far)
        os.ftruncate(fd, 2 * far)

    def check(root):
        with opened(root / "sparse", os.O_RDONLY) as fd:
            assert os.fstat(fd).st_size == 2 * far
            assert os.fstat(fd).st_blocks * 512 <= MIB
            assert os.pread(fd, 7, far - 2) == b"\0\0far\0\0"

    mount.forget()
    check(mount.path)
    mount.flush()
    mount.forget()
    check(mount.path)
    check(mount.source)


def test_seeking_finds_holes_and_never_skips_data(mount):
    with opened(mount.path / "sparse", os.O_RDWR | os.O_CREAT) as fd:
        os.pwrite(fd, b"start", 0)
        os.pwrite(fd, b"middle", 8 * MIB)
        os.ftruncate(fd, 16 * MIB)
        assert os.lseek(fd, 0, os.SEEK_DATA) == 0
        assert 5 <= os.lseek(fd, 0, os.SEEK_HOLE) <= MIB
        assert 7 * MIB <= os.lseek(fd, MIB, os.SEEK_DATA) <= 8 * MIB
        assert 8 * MIB + 6 <= os.lseek(fd, 8 * MIB, os.SEEK_HOLE) <= 9 * MIB
        with fails_with(errno.ENXIO):
            os.lseek(fd, 9 * MIB, os.SEEK_DATA)
        with fails_with(errno.ENXIO):
            os.lseek(fd, 16 * MIB, os.SEEK_HOLE)
    with opened(mount.path / "file") as fd:
        assert os.lseek(fd, EXTENT, os.SEEK_DATA) == EXTENT
        assert os.lseek(fd, 0, os.SEEK_HOLE) == len(OLD)


def test_a_sparse_copy_of_dirty_and_drained_data_is_whole(rig, mount):
    write_at(mount.path / "file", 4 * MIB, b"drained")
    mount.flush()
    write_at(mount.path / "file", 2 * MIB, b"dirty")
    run("cp", "--sparse=always", mount.path / "file", rig.path / "copy")
    assert_holds(rig.path / "copy", patched(patched(OLD, 4 * MIB, b"drained"), 2 * MIB, b"dirty"))


@pytest.mark.parametrize("flags, zeroes, grows", [
    pytest.param(0, False, True, id="allocate"),
    pytest.param(syscalls.FALLOC_KEEP_SIZE, False, False, id="keep-size"),
    pytest.param(syscalls.FALLOC_PUNCH_HOLE, True, False, id="punch"),
    pytest.param(syscalls.FALLOC_ZERO_RANGE, True, True, id="zero"),
    pytest.param(syscalls.FALLOC_ZERO_RANGE | syscalls.FALLOC_KEEP_SIZE, True, False,
                 id="zero-keep-size"),
])
def test_fallocate(mount, flags, zeroes, grows):
    expected = OLD
    with opened(mount.path / "file") as fd:
        for offset, size in ((1001, 2 * EXTENT), (len(OLD) - 50, EXTENT)):
            syscalls.fallocate(fd, flags, offset, size)
            if zeroes:
                expected = patched(expected, offset, bytes(size))
            expected = expected.ljust(offset + size, b"\0")
    assert_ends_as(mount, expected if grows else expected[:len(OLD)])


def test_a_punched_hole_frees_space_on_the_disk(mount):
    with opened(mount.path / "file") as fd:
        syscalls.fallocate(fd, syscalls.FALLOC_PUNCH_HOLE, 0, 4 * EXTENT)
    mount.flush()
    assert (mount.source / "file").stat().st_blocks * 512 < 2 * EXTENT


def test_shared_mappings_are_written_and_private_ones_are_not(mount):
    def scribble():
        with opened(mount.path / "file") as fd:
            with mmap.mmap(fd, 0, mmap.MAP_PRIVATE) as private:
                private[:7] = b"private"
            with mmap.mmap(fd, 0) as shared:
                shared[EXTENT - 3:EXTENT + 3] = b"shared"
                shared.flush()
                os.pwrite(fd, b"write", 100)
                assert shared[100:105] == b"write"

    in_child(scribble)
    assert_ends_as(mount, patched(patched(OLD, EXTENT - 3, b"shared"), 100, b"write"))


def test_a_program_runs_from_the_mount(mount):
    shutil.copy("/bin/echo", mount.path / "echo")
    mount.forget()
    assert run(mount.path / "echo", "hello").stdout == "hello\n"


@pytest.mark.parametrize("how", ["unlinked", "replaced"])
def test_an_open_uncached_file_outlives_its_name_and_a_drain(mount, how):
    with opened(mount.path / "file") as fd:
        if how == "unlinked":
            (mount.path / "file").unlink()
        else:
            (mount.path / "other").write_bytes(b"other")
            (mount.path / "other").rename(mount.path / "file")
        os.pwrite(fd, b"before", 10)
        mount.flush()
        os.pwrite(fd, b"after", EXTENT)
        mount.sleep()
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        intact = os.pread(fd, MIB, 0) == patched(patched(OLD, 10, b"before"), EXTENT, b"after")
        assert intact
        assert os.fstat(fd).st_nlink == 0
    mount.unmount()
    assert os.listdir(mount.source) == ([] if how == "unlinked" else ["file"])


def test_a_new_file_outlives_its_name_and_a_drain(mount):
    with opened(mount.path / "scratch", os.O_RDWR | os.O_CREAT) as fd:
        (mount.path / "scratch").unlink()
        os.write(fd, OLD)
        mount.flush()
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        intact = os.pread(fd, MIB, 0) == OLD
        assert intact
        assert os.listdir(mount.path) == os.listdir(mount.source) == ["file"]


def test_appends_from_many_threads_during_drains_all_arrive(mount):
    def lines(writer):
        return [b"%d %d\n" % (writer, index) for index in range(200)]

    def write(writer):
        for line in lines(writer):
            append(mount.path / "log", line)

    with Repeating(mount.flush):
        for future in [in_background(write, writer) for writer in range(4)]:
            future.result(PATIENCE)
    assert_drains(mount)
    log = (mount.source / "log").read_bytes().splitlines(keepends=True)
    assert sorted(log, key=lambda line: line[:1]) == sum(map(lines, range(4)), [])
