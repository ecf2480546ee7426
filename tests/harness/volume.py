"""An ext4 filesystem on a loop device of its own: a stand-in for a disk or a flash."""

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

from . import syscalls
from .processes import run


class Traffic(NamedTuple):
    """Writes count in sectors, since a sync sends an empty write even to a clean filesystem."""

    reads: int = 0
    sectors_written: int = 0
    discards: int = 0


def drop_kernel_caches():
    """Global, so it slows whatever else runs. Mount.forget is enough where no wake is counted."""
    # Twice: the first pass only ages the entries that were used lately.
    for _ in range(2):
        Path("/proc/sys/vm/drop_caches").write_text("3")


class Volume:
    def __init__(self, path, size, image=None):
        self.path = path
        self.image = image or path.with_suffix(".img")
        self.mounted = False
        self._frozen = False
        path.mkdir()
        with open(self.image, "wb") as image:
            image.truncate(size)
        run("mkfs.ext4", "-q", "-b", 4096, "-I", 256, "-m", 0,
            "-E", "lazy_itable_init=0,lazy_journal_init=0", self.image)
        self.device = Path(run("losetup", "--find", "--show", self.image).stdout.strip())
        # Detaching an open device is deferred to its last close, so it cannot outlive this process.
        self._holder = os.open(self.device, os.O_RDONLY)
        run("losetup", "--detach", self.device)
        if os.path.exists("/run/udev/control"):
            run("udevadm", "settle")  # its probe would pass for a wake

    @property
    def number(self):
        """The device as MAJOR:MINOR."""
        return Path(f"/sys/block/{self.device.name}/dev").read_text().strip()

    def mount(self):
        # Otherwise ext4 reads its bitmaps at a random moment after mounting.
        run("mount", "-t", "ext4", "-o", "no_prefetch_block_bitmaps", self.device, self.path)
        self.mounted = True

    def unmount(self, flags=0):
        syscalls.umount(self.path, flags)
        self.mounted = False

    def remount(self):
        """Also frees the fresh metadata that ext4's journal pins in RAM."""
        self.unmount()
        self.mount()

    def destroy(self):
        self.thaw()
        if self.mounted:
            self.unmount(syscalls.MNT_DETACH)
        os.close(self._holder)

    def cut_power(self):
        """Loses what was not synced, and fails all access until the next remount."""
        self._require_mounted()
        run("xfs_io", "-x", "-c", "shutdown", self.path)

    @contextlib.contextmanager
    def frozen(self):
        """Makes every change to the filesystem wait."""
        self._require_mounted()
        run("fsfreeze", "--freeze", self.path)
        self._frozen = True
        try:
            yield
        finally:
            self.thaw()

    def thaw(self):
        if self._frozen:
            self._frozen = False
            run("fsfreeze", "--unfreeze", self.path)

    def _require_mounted(self):
        """Keeps a freeze or a shutdown away from the filesystem beneath the mount point."""
        assert os.stat(self.path).st_dev == os.fstat(self._holder).st_rdev

    def traffic(self):
        fields = Path(f"/sys/block/{self.device.name}/stat").read_text().split()
        return Traffic(int(fields[0]), int(fields[6]), int(fields[11]))

    @contextlib.contextmanager
    def untouched(self):
        """Fails if the block reads or writes the device, even where RAM would have hidden it.

        Nothing is synced beforehand: a write left over from before a sleep is a wake too.
        """
        before = self.traffic()
        drop_kernel_caches()
        yield
        syscalls.syncfs(self.path)
        caused = Traffic(*(now - then for now, then in zip(self.traffic(), before)))
        if any(caused):
            raise Woken(f"{self.path.name} was touched: {caused}")


class Woken(AssertionError):
    pass
