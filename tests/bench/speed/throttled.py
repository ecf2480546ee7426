"""EXCES beside the bare disk, with a disk as slow as a disk and flash as slow as a stick."""

import contextlib

from harness.files import MIB
from harness.throttle import Speed, slow_devices

from . import workloads
from .contenders import Bare, Exces
from .race import Row, print_heading, print_row, race

DISK = Speed(read=100_000_000, write=100_000_000, requests=100)
STICK = Speed(read=30_000_000, write=10_000_000)
# The throttle charges a seek for every request, so a stream reaches its rate only in large ones.
DISK_READ_AHEAD_KIB = 2560
CACHED = 128 * MIB
COPIED = 2048 * MIB
OFFSETS = workloads.random_offsets(CACHED, 300)


def postmark(contender):
    result = workloads.postmark(contender.root / "out", contender.rig.path / "postmark")
    contender.drain()
    return result


def copy_in(contender):
    size = workloads.write_file(contender.root / "out/file", COPIED)
    contender.drain()
    return size


def copy_out(contender):
    return workloads.read_file(contender.root / "cold")


ROWS = {
    "slow-postmark": Row("PostMark with its drain", postmark, writes=True, may_wake=True),
    "slow-random": Row("300 cached random 4 KiB reads",
                       lambda it: workloads.read_blocks(it.root / "cached", OFFSETS), "cached",
                       most_rounds=3),
    "copy-in": Row("copy 2 GiB in, the disk spinning", copy_in, writes=True, may_wake=True,
                   most_rounds=1),
    "copy-in-asleep": Row("copy 2 GiB in, the disk asleep", copy_in, writes=True, may_wake=True,
                          most_rounds=1),
    "copy-out": Row("copy 2 GiB out", copy_out, "cold", may_wake=True, most_rounds=1),
}


def prepare(contender, needs):
    source = contender.rig.source
    (source / "out").mkdir()
    contender.set_read_ahead(contender.rig.disk, DISK_READ_AHEAD_KIB)
    for name in needs:
        workloads.write_file(source / name, CACHED if name == "cached" else COPIED)
    contender.start()
    if "cached" in needs:
        contender.warm("cached")
    contender.sync_devices()


def slowed(name, limited):
    @contextlib.contextmanager
    def setting(contender):
        if name == "copy-in":
            contender.wake()
        with contextlib.ExitStack() as limits:
            for volume, speed in zip(contender.volumes, (DISK, STICK)):
                limits.enter_context(limited(volume, speed))
            yield

    return ROWS[name]._replace(setting=setting)


def measure(names, arguments):
    with slow_devices() as limited, Bare() as bare, Exces() as exces:
        for contender in (bare, exces):
            prepare(contender, {ROWS[name].needs for name in names} - {None})
        print_heading("throttled", "bare disk, s", "exces, s", "speed / bare disk's")
        for name in names:
            theirs, ours = race(slowed(name, limited), [bare, exces], arguments.rounds).values()
            print_row(ROWS[name].title, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.2f}")
