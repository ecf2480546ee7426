"""How time and memory grow with the number of files, and what an idle mount costs. Needs root.

Each scenario runs at a tenth of its size and at its full size. docs/scale.md explains the rows.
"""

import argparse
import contextlib
import enum
import os
import random
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench import meter  # noqa: E402
from bench.meter import Meter, Pauses  # noqa: E402
from bench.scale_work import (  # noqa: E402
    change, check_changed, check_planted, path_of, plant, write_small)
from harness import namespace, processes, syscalls  # noqa: E402
from harness.files import KIB, MIB, opened  # noqa: E402
from harness.rig import Rig  # noqa: E402
from harness.throttle import SlowSyncs  # noqa: E402
from harness.waiting import wait_until  # noqa: E402

GIB = 1024 * MIB
FULL_FILES = 1_000_000
DISK_SIZE = 24 * GIB
CACHE_SIZE = 4 * GIB
RAM_SIZE = 128 * MIB
RAM_FOR_ALL_CHANGES = GIB
EXTENT = 128 * KIB
SPARSE_STRIDE = 4 * MIB
IDLE_SECONDS = 120
PATIENCE = 3600

GROWTH_GOAL = 13
ANSWER_GOAL = 2
WAKEUP_GOAL = 5
BASE_MEMORY = 64 * MIB
BYTES_AN_INODE = 300


class Goal(enum.Enum):
    """For the time."""

    NONE = enum.auto()
    GROWTH = enum.auto()
    ANSWER = enum.auto()


class Row(NamedTuple):
    name: str
    work: int
    cost: meter.Cost
    memory: int  # the most that it may take
    goal: Goal = Goal.GROWTH
    remark: str = ""


def allowance(ram_size=RAM_SIZE, inodes=0):
    return BASE_MEMORY + ram_size + CACHE_SIZE // 1000 + BYTES_AN_INODE * inodes


def prepare(rig, paths, **options):
    """A mount, not yet started, of a disk with these files and none of them in the kernel."""
    rig.disk_size, rig.flash_size = DISK_SIZE, 2 * CACHE_SIZE
    plant(rig.source, paths)
    rig.disk.remount()
    return rig.prepare(cache_size=CACHE_SIZE, **options)


def start(mount):
    return mount.start(patience=PATIENCE)


def scan(rig, mount, name, files, probe):
    """Mounts, asks for one file, and waits for the scan, which a sleep does."""
    pauses = Pauses(mount)
    written = rig.flash.traffic().sectors_written
    with Meter(mount) as whole:
        with Meter(mount) as first:
            start(mount)
            os.stat(mount.path / probe)
        with pauses:
            mount.sleep()
    syscalls.syncfs(rig.flash.path)
    written = (rig.flash.traffic().sectors_written - written) * 512
    yield Row(f"{name}: first answer", files, first.cost, allowance(), Goal.ANSWER)
    yield Row(f"{name}: scan", files, whole.cost, allowance(),
              remark=f"{pauses}, {written / MIB:.0f} MiB to flash")


def walk(mount, name, files):
    before = meter.resident(mount.pid)
    with Meter(mount) as walking:
        check_planted(mount.path, files)
    assert mount.disk_status()["state"] == "asleep"
    grown = (walking.cost.peak - before) / files
    yield Row(f"{name}: find", files, walking.cost, allowance(inodes=files), Goal.NONE,
              remark=f"{grown:.0f} bytes an inode")


def tree(rig, files):
    mount = prepare(rig, map(path_of, range(files)))
    probe = path_of(files // 2)
    yield from scan(rig, mount, "tree, no catalog", files, probe)
    with Meter(mount) as warming:
        mount.warm()
    yield Row("tree: warm", files, warming.cost, allowance(), Goal.NONE)
    mount.unmount()
    rig.disk.remount()
    rig.flash.remount()
    yield from scan(rig, mount, "tree, all cached", files, probe)
    yield from walk(mount, "tree", files)


def directory(rig, files):
    names = [f"file-{index:07}.txt" for index in range(files // 10)]
    mount = prepare(rig, names)
    yield from scan(rig, mount, "one directory", len(names), names[-1])
    yield from walk(mount, "one directory", len(names))


def no_flash(rig, files):
    mount = prepare(rig, map(path_of, range(files)), cache=None)
    with Meter(mount) as whole:
        start(mount).sleep()
        check_planted(mount.path, files)
    yield Row("no flash: scan and find", files, whole.cost, allowance(inodes=files), Goal.NONE)


def slow_flash(rig, files):
    mount = start(prepare(rig, map(path_of, range(files // 10))))
    pauses = Pauses(mount)
    with SlowSyncs(rig.flash, mount.pid), Meter(mount) as scanning, pauses:
        mount.sleep()
    yield Row("flash at 5 MB/s: scan", files // 10, scanning.cost, allowance(), Goal.NONE,
              str(pauses))


def ready_for_changes(rig, changes, **options):
    mount = start(prepare(rig, map(path_of, range(changes // 10 * 4)), **options))
    mount.sleep()
    return mount


def hold_changes(rig, changes):
    """With room in RAM for them all, so that one drain has the whole of the work."""
    mount = ready_for_changes(rig, changes, ram_size=RAM_FOR_ALL_CHANGES)
    change(mount.path, changes)
    assert mount.disk_status()["spin_ups"] == 0, mount.log
    assert mount.status()["pending_changes"] >= changes
    return mount


def drain(rig, files):
    changes = files // 2
    mount = hold_changes(rig, changes)
    pauses = Pauses(mount)
    with Meter(mount) as draining, pauses:
        mount.flush()
    check_changed(rig.source, changes)
    yield Row("drain", changes, draining.cost, allowance(RAM_FOR_ALL_CHANGES, changes),
              remark=f"{pauses}, then {meter.resident(mount.pid) / MIB:.0f} MiB")


def recovery(rig, files):
    changes = files // 2
    mount = hold_changes(rig, changes)
    mount.kill()
    with Meter(mount) as recovering:
        start(mount)
    check_changed(rig.source, changes)
    yield Row("recovery", changes, recovering.cost, allowance(RAM_FOR_ALL_CHANGES))


def fill_ram(mount, name):
    """Reads more than ram_size from the disk, out of order so as not to pass for a stream."""
    offsets = list(range(0, RAM_SIZE + 32 * MIB, EXTENT))
    random.Random(0).shuffle(offsets)
    with opened(mount.path / name, os.O_RDONLY) as fd:
        for offset in offsets:
            assert os.pread(fd, 1, offset) == b"x"


def limit(rig, files):
    """The same changes with the default ram_size, full of data before and after."""
    changes = files // 2
    rig.disk_size = DISK_SIZE
    for name in "before", "after":
        (rig.source / name).write_bytes(b"x" * (RAM_SIZE + 32 * MIB))
    mount = ready_for_changes(rig, changes)
    fill_ram(mount, "before")
    filled = mount.status()["ram"]["used"]
    pauses = Pauses(mount)
    with Meter(mount) as changing, pauses:
        change(mount.path, changes)
        mount.flush()
        fill_ram(mount, "after")
    for name in "before", "after":
        (rig.source / name).unlink()
    check_changed(rig.source, changes)
    yield Row("changes and their drains", changes, changing.cost, allowance(RAM_SIZE, changes),
              remark=f"{pauses}, {filled / MIB:.0f} MiB of data in RAM at first")


def sparse(rig, files):
    size = 100 * GIB * files // FULL_FILES
    offsets = range(0, size, SPARSE_STRIDE)
    mount = start(prepare(rig, []))
    mount.sleep()
    with Meter(mount) as using, opened(mount.path / "sparse", os.O_RDWR | os.O_CREAT) as fd:
        os.ftruncate(fd, size)
        for offset in offsets:
            os.pwrite(fd, b"%4096d" % offset, offset)
        mount.flush()
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        for offset in offsets:
            assert os.pread(fd, 8 * KIB, offset) == b"%4096d" % offset + bytes(4 * KIB)
    status = (rig.source / "sparse").stat()
    assert status.st_size == size and status.st_blocks * 512 < size // 500
    yield Row("sparse file, MiB", size // MIB, using.cost, allowance())
    with Meter(mount) as warming:
        mount.warm()
    yield Row("sparse file: warm", size // MIB, warming.cost, allowance(), Goal.NONE)
    pauses = Pauses(mount)
    with Meter(mount) as removing, pauses:
        (mount.path / "sparse").unlink()
        mount.flush()
    yield Row("sparse file: remove", size // MIB, removing.cost, allowance(), Goal.NONE,
              str(pauses))


SCENARIOS = {scenario.__name__: scenario for scenario in (
    tree, directory, no_flash, slow_flash, drain, recovery, limit, sparse)}


def hush_the_machine():
    """The kernel tells a network of another user namespace nothing of devices and programs."""
    with subprocess.Popen(["unshare", "--user", "--net", "sh", "-c", "echo; read -r _"],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with opened(f"/proc/{holder.pid}/ns/net", os.O_RDONLY) as fd:
            syscalls.join_network(fd)


def idle(rig):
    """Returns the goals that it misses."""
    hush_the_machine()
    mount = start(prepare(rig, map(path_of, range(1000)), learn="yes"))
    pids = [mount.pid, *wait_until(lambda: processes.children_naming(mount.path, mount.pid),
                                   "exces-hintd starts")]
    missed = []
    for state, enter in ("spinning", mount.warm), ("asleep", mount.sleep):
        write_small(mount.path / path_of(0))
        mount.flush()
        enter()
        time.sleep(15)  # the journal's last sync, and what exces-hintd has to learn
        syscalls.syncfs(rig.flash.path)
        wakeups, written = meter.wakeups(pids), rig.flash.traffic().sectors_written
        time.sleep(IDLE_SECONDS)
        wakeups = meter.wakeups(pids) - wakeups
        syscalls.syncfs(rig.flash.path)
        written = rig.flash.traffic().sectors_written - written
        print(f"idle for {IDLE_SECONDS} s, disk {state}: {written} sectors written to flash, "
              f"{wakeups.total()} wake-ups {dict(wakeups)}", flush=True)
        if wakeups.total() > IDLE_SECONDS // WAKEUP_GOAL or written:
            missed.append(f"idle, disk {state}")
    return missed


def judge(small, large):
    """Prints a pair of rows, and returns the goals that they miss."""
    growth = large.cost.cpu / small.cost.cpu
    for row in small, large:
        grown = f"{row.cost.wall / small.cost.wall:.1f} {growth:.1f}" if row is large else ""
        print(f"{row.name:32}{row.work:>10,}{row.cost.wall:>8.2f}{row.cost.cpu:>8.2f}{grown:>11}"
              f"{row.cost.peak / MIB:>6.0f}{row.memory / MIB:>6.0f}  {row.remark}", flush=True)
    is_slow = {Goal.NONE: False, Goal.GROWTH: growth > GROWTH_GOAL,
               Goal.ANSWER: large.cost.wall > ANSWER_GOAL}[large.goal]
    is_large = any(row.cost.peak > row.memory for row in (small, large))
    return [f"{large.name} ({goal})" for goal, missed in (("time", is_slow), ("memory", is_large))
            if missed]


@contextlib.contextmanager
def own_rig():
    rig = Rig()
    try:
        yield rig
    finally:
        rig.close(judge=False)


def measure(scenario, files):
    with own_rig() as rig:
        return list(scenario(rig, files))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=FULL_FILES, help="a multiple of 1000")
    parser.add_argument("--only", action="append", choices=[*SCENARIOS, "idle"])
    arguments = parser.parse_args()
    if arguments.files <= 0 or arguments.files % 1000 or arguments.files > FULL_FILES:
        parser.error(f"--files takes a multiple of 1000, up to {FULL_FILES}")
    if os.geteuid() != 0:
        parser.error("it makes loop devices and needs root: use make bench-scale")
    processes.set_environment()
    del os.environ["G_SLICE"]  # the daemon is to run as it does for users
    namespace.enter()

    missed = []
    print(f"{'':32}{'work':>10}{'wall s':>8}{'CPU s':>8}{'growth':>11}{'MiB':>6}{'goal':>6}")
    for name in [*SCENARIOS, "idle"]:
        if arguments.only and name not in arguments.only:
            continue
        if name == "idle":
            with own_rig() as rig:
                missed += idle(rig)
            continue
        sizes = arguments.files // 10, arguments.files
        for small, large in zip(*(measure(SCENARIOS[name], files) for files in sizes)):
            missed += judge(small, large)
    if missed:
        sys.exit(f"goals missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
