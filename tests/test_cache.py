"""What the cache holds, and how much."""

import contextlib
import os
import random

from harness.files import EXTENT, MIB, assert_filled, assert_holds, fill, noise, opened, patched
from harness.waiting import Repeating, wait_until

EAGER = {"ram_size": "1M", "reconfig_misses": 1, "reconfig_interval": 1, "rank_half_life": 1}


def file_sizes(directory):
    sizes = {}
    for parent, _, names in os.walk(directory):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                sizes[parent, name] = os.stat(os.path.join(parent, name)).st_size
    return sizes


def bytes_used(directory):
    """One walk could count both a file that then goes and the one that takes its room."""
    first, second = file_sizes(directory), file_sizes(directory)
    return sum(min(size, second.get(name, 0)) for name, size in first.items())


@contextlib.contextmanager
def never_exceeding(rig, mount, limit):
    samples = []
    with Repeating(lambda: samples.append(bytes_used(rig.cache)), interval=0.005):
        yield
    assert 0 < max(*samples, bytes_used(rig.cache)) <= limit
    assert mount.status()["flash"]["used"] <= limit


def read_until_cached(mount, name, count):
    def read_without_a_miss():
        misses = mount.status()["misses"]
        mount.forget()
        assert_filled(mount.path / name, count, MIB)
        return mount.status()["misses"] == misses

    wait_until(read_without_a_miss, f"{name} is served from the cache", interval=0.2)


def test_a_file_larger_than_the_cache_is_written_and_read(rig):
    data = noise("large", 48 * MIB + 17)
    mount = rig.mount(cache_size="16M", **EAGER)
    mount.settle()
    with never_exceeding(rig, mount, 16 * MIB):
        (mount.path / "large").write_bytes(data)
        for _ in range(2):
            mount.forget()
            assert_holds(mount.path / "large", data)
            mount.sleep()
    assert_holds(rig.source / "large", data)


def test_small_synced_writes_outgrow_the_cache_many_times(rig):
    mount = rig.mount(cache_size="16M", **EAGER)
    mount.settle()
    with never_exceeding(rig, mount, 16 * MIB):
        (mount.path / "many").mkdir()
        for index in range(400):
            with opened(mount.path / f"many/{index}", os.O_WRONLY | os.O_CREAT) as fd:
                os.write(fd, noise(("many", index), 100_000))
                os.fsync(fd)
        mount.forget()
        assert_filled(mount.path / "many", 400, 100_000)
    mount.flush()
    assert_filled(rig.source / "many", 400, 100_000)


def test_a_remount_with_a_smaller_size_shrinks_the_cache(rig):
    fill(rig.source / "set", 24, MIB)
    mount = rig.mount(cache_size="128M")
    mount.settle("set")
    mount.unmount()
    assert bytes_used(rig.cache) >= 24 * MIB
    mount.options["cache_size"] = "16M"
    mount.start()
    mount.settle()
    with never_exceeding(rig, mount, 16 * MIB):
        assert_filled(mount.path / "set", 24, MIB)


def test_working_sets_move_to_flash_by_themselves_and_replace_each_other(rig):
    names = [f"set-{index}" for index in range(5)]
    for name in names:
        fill(rig.source / name, 6, MIB)
    mount = rig.mount(cache_size="24M", **EAGER)
    with never_exceeding(rig, mount, 24 * MIB):
        for name in names:
            read_until_cached(mount, name, 6)
    assert mount.status()["reconfigurations"] >= len(names)
    mount.settle()
    with rig.asleep(mount):
        assert_filled(mount.path / names[-1], 6, MIB)


def test_what_was_read_is_on_flash_by_the_next_sleep(rig):
    fill(rig.source / "set", 6, MIB)
    mount = rig.mount(ram_size="1M", reconfig_misses=1_000_000)
    assert_filled(mount.path / "set", 6, MIB)
    mount.settle()
    with rig.asleep(mount):
        assert_filled(mount.path / "set", 6, MIB)


def test_only_the_used_extents_of_a_large_file_are_cached(rig):
    data = noise("large", 64 * MIB)
    (rig.source / "large").write_bytes(data)
    mount = rig.mount(cache_size="16M", ram_size="1M")

    def read_the_hot_parts():
        with opened(mount.path / "large", os.O_RDONLY) as fd:
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
            for offset in range(0, len(data), 4 * MIB):
                assert os.pread(fd, 64, offset) == data[offset:offset + 64]

    read_the_hot_parts()
    mount.settle()
    with rig.asleep(mount):
        read_the_hot_parts()


def test_a_write_wins_over_a_fill_of_the_same_extent(rig):
    expected = noise("file", 16 * EXTENT)
    (rig.source / "file").write_bytes(expected)
    mount = rig.mount(**EAGER)
    chance = random.Random(1)

    def fill_and_drain():
        mount.warm("file")
        mount.sleep()

    with opened(mount.path / "file") as fd, Repeating(fill_and_drain):
        for step in range(500):
            offset, patch = chance.randrange(len(expected) - 100), noise(step, 100)
            os.pwrite(fd, patch, offset)
            expected = patched(expected, offset, patch)
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            assert os.pread(fd, 100, offset) == patch
    mount.remount()
    assert_holds(mount.path / "file", expected)
    assert_holds(rig.source / "file", expected)
