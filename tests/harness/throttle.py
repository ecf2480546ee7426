"""Stalls one process's reads from one Volume, as a disk that is spinning up does."""

import contextlib
import os
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
_BYTES_A_SECOND = 2  # the least that the kernel accepts


class ReadStall:
    def __init__(self, volume, pid):
        self._device = volume.number
        self._pid = pid
        self._legacy = (_CGROUP / "blkio").is_dir()
        root = _CGROUP / "blkio" if self._legacy else _CGROUP
        self._home = root / self._group_of(pid).lstrip("/")
        # In the unified hierarchy only the root may have both processes and controlled children.
        self._group = (self._home if self._legacy else root) / f"exces-test-{os.getpid()}-{pid}"

    def __enter__(self):
        if not self._legacy:
            (_CGROUP / "cgroup.subtree_control").write_text("+io")
        self._group.mkdir()
        try:
            (self._group / "cgroup.procs").write_text(str(self._pid))
            self._limit(_BYTES_A_SECOND)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self.lift()
        with contextlib.suppress(ProcessLookupError):
            (self._home / "cgroup.procs").write_text(str(self._pid))
        self._group.rmdir()

    def lift(self):
        with contextlib.suppress(FileNotFoundError):
            self._limit(None)

    def _limit(self, rate):
        if self._legacy:
            name, rule = "blkio.throttle.read_bps_device", rate or 0
        else:
            name, rule = "io.max", f"rbps={rate or 'max'}"
        (self._group / name).write_text(f"{self._device} {rule}")

    def _group_of(self, pid):
        rows = (line.split(":", 2) for line in Path(f"/proc/{pid}/cgroup").read_text().splitlines())
        wanted = "blkio" if self._legacy else ""
        return next(group for _, controllers, group in rows if wanted in controllers.split(","))
