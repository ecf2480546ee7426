"""Holds a daemon still each time it is about to sync the disk, that is, between drain phases."""

import os

from .processes import run
from .waiting import wait_until

_SHIM = """
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

int syncfs(int fd)
{
    if (access(ARMED, F_OK) == 0)
        close(creat(HELD, 0600));
    while (access(HELD, F_OK) == 0)
        usleep(2000);
    return syscall(SYS_syncfs, fd);
}
"""


class Pause:
    """Make it before the mount starts."""

    def __init__(self, rig, mount):
        self._armed, self._held = rig.path / "pause-armed", rig.path / "pause-held"
        source, library = rig.path / "pause.c", rig.path / "pause.so"
        source.write_text(_SHIM)
        run("cc", "-shared", "-fPIC", f'-DARMED="{self._armed}"', f'-DHELD="{self._held}"',
            "-o", library, source)
        mount.env.update(LD_PRELOAD=str(library),
                         ASAN_OPTIONS=os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0")

    def arm(self):
        self._armed.touch()

    def await_hold(self):
        wait_until(self._held.exists, "the daemon is about to sync the disk")

    def advance(self):
        self._held.unlink()
        self.await_hold()

    def release(self):
        self._armed.unlink()
        self._held.unlink(missing_ok=True)
