"""What a process has cost: time, memory and wake-ups, from the kernel's own accounts."""

import collections
import os
import time
from pathlib import Path
from typing import NamedTuple

from harness.files import KIB
from harness.waiting import Repeating


class Cost(NamedTuple):
    wall: float
    cpu: float
    peak: int  # resident bytes


def _status_field(path, name):
    return next(int(line.split()[1]) for line in path.read_text().splitlines()
                if line.startswith(f"{name}:"))


def cpu_seconds(pid):
    """Of all its threads, living or not, in user and kernel mode."""
    return time.clock_gettime(~pid << 3 | 2)  # the id that clock_getcpuclockid would give


def resident(pid):
    return _status_field(Path(f"/proc/{pid}/status"), "VmRSS") * KIB


def peak_resident(pid):
    return _status_field(Path(f"/proc/{pid}/status"), "VmHWM") * KIB


def wakeups(pids):
    """How often their threads have gone back to sleep, by the threads' names."""
    counts = collections.Counter()
    for pid in pids:
        for task in Path(f"/proc/{pid}/task").iterdir():
            name = (task / "comm").read_text().strip()
            counts[name] += _status_field(task / "status", "voluntary_ctxt_switches")
    return counts


class Meter:
    """Measures a mount's daemon over a `with` block, in which the daemon may also start."""

    def __init__(self, mount):
        self._mount = mount
        self.cost = None

    def __enter__(self):
        pid = self._mount.pid
        self._cpu = cpu_seconds(pid) if pid else 0
        if pid:
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # resets the peak
        self._wall = time.monotonic()
        return self

    def __exit__(self, kind, error, traceback):
        pid = self._mount.pid
        if not error:
            self.cost = Cost(time.monotonic() - self._wall, cpu_seconds(pid) - self._cpu,
                             peak_resident(pid))


class Pauses(Repeating):
    """The longest that a request which needs no disk waits during a `with` block."""

    def __init__(self, mount):
        super().__init__(self._ask, interval=0.02)
        self._path = mount.path
        self.longest = 0

    def _ask(self):
        began = time.monotonic()
        os.statvfs(self._path)
        self.longest = max(self.longest, time.monotonic() - began)

    def __str__(self):
        return f"longest pause {self.longest * 1000:.0f} ms"
