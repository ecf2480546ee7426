"""What a process has cost: time, memory and wake-ups, from the kernel's own accounts."""

import time
from pathlib import Path
from typing import NamedTuple

from harness.files import KIB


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
    """How often any of their threads has gone back to sleep."""
    return sum(_status_field(task / "status", "voluntary_ctxt_switches")
               for pid in pids for task in Path(f"/proc/{pid}/task").iterdir())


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
