"""Files that are played: noticed with no hint, and fetched in one burst with those that follow."""

import os
import time

import pytest

from harness.files import KIB, MIB, noise
from harness.history import wakes
from harness.waiting import wait_until

pytestmark = pytest.mark.time_limit(90)
RATE = 640 * KIB
STEP = 64 * KIB


def plant(directory, names, size):
    directory.mkdir()
    for name in names:
        (directory / name).write_bytes(noise(name, size))


def play(path, until=lambda: False):
    """Reads at a steady rate to the end, or until the condition holds. Returns whether it did."""
    expected = noise(path.name, path.stat().st_size)
    with open(path, "rb", buffering=0) as file:
        for offset in range(0, len(expected), STEP):
            assert file.read(STEP) == expected[offset:offset + STEP]
            time.sleep(STEP / RATE)
            if offset % (4 * STEP) == 0 and until():
                return True
    return False


def is_asleep(mount):
    return mount.disk_status()["state"] == "asleep"


def test_a_series_costs_one_spin_up_and_the_disk_stops_at_once(rig, mode):
    plant(rig.source / "series", ["e1.mkv", "e2.mp4", "e10.mkv", "e3.srt", "e0.mkv"], 20 * MIB)
    mount = rig.mount(profile="hitachi-dk23da", ram_size="256M", **mode)
    mount.settle()
    assert play(mount.path / "series/e1.mkv", lambda: is_asleep(mount) and mount.status()["misses"])
    with rig.asleep(mount):
        for name in ("e1.mkv", "e2.mp4", "e10.mkv"):
            assert (mount.path / "series" / name).read_bytes() == noise(name, 20 * MIB)
    status = mount.status()
    assert status["disks"][0]["spin_ups"] == 1 and status["cached_bytes"] <= 60 * MIB


def test_the_disk_starts_again_before_a_stream_runs_out(rig):
    plant(rig.source / "films", ["long.mkv"], 12 * MIB)
    mount = rig.mount(cache=None, ram_size="8M", profile="hitachi-dk23da", spindown=0.5)
    mount.settle()
    assert play(mount.path / "films/long.mkv", lambda: "prefetching, just in time" in mount.log)
    assert mount.log.count("wakes for a read") == 1
    assert wakes(mount, "cause")[:2] == [("data_miss",), ("prefetch",)]


def test_what_the_kernel_read_ahead_outlasts_the_filling_of_the_cache(rig):
    plant(rig.source / "films", ["long.mkv"], 40 * MIB)
    mount = rig.mount(cache_size="20M", ram_size=0, profile="hitachi-dk23da")
    mount.settle()
    with open(mount.path / "films/long.mkv", "rb", buffering=0) as file:
        while file.read(STEP // 2) and not is_asleep(mount):
            time.sleep(0.13)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        offset = file.tell()
        with rig.asleep(mount):
            assert file.read(MIB) == noise("long.mkv", 40 * MIB)[offset:offset + MIB]
    assert mount.disk_status()["spin_ups"] == 1


def test_a_copy_is_no_stream(rig):
    plant(rig.source / "series", ["e1.mkv", "e2.mkv"], 32 * MIB)
    mount = rig.mount()
    mount.settle()
    (mount.path / "series/e1.mkv").read_bytes()
    mount.sleep()
    assert mount.status()["cached_bytes"] <= 32 * MIB


def test_heads_let_play_start_while_the_disk_spins_up(rig):
    plant(rig.source / "media", ["film.MKV", "song.flac", "notes.txt"], 16 * MIB)
    mount = rig.mount(ram_size=0)
    assert "not both" in mount.exces("warm", "--heads", "--names-only", mount.path, status=2).stderr
    mount.exces("warm", "--heads", mount.path)
    mount.sleep()
    assert mount.status()["cached_bytes"] == 10 * MIB + 128 * KIB
    with rig.asleep(mount):
        for name in ("film.MKV", "song.flac"):
            with open(mount.path / "media" / name, "rb", buffering=0) as file:
                assert file.read(64 * KIB) == noise(name, 16 * MIB)[:64 * KIB]
                file.seek(-4 * KIB, 2)
                assert file.read() == noise(name, 16 * MIB)[-4 * KIB:]

    assert play(mount.path / "media/film.MKV", lambda: not is_asleep(mount))
    wait_until(lambda: mount.status()["cached_bytes"] > 16 * MIB, "the rest is fetched")
    assert mount.status()["misses"] == 0
