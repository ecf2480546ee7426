"""Bare ext4, EXCES and the FUSE peers, each on loop devices of its own."""

import os
import resource
import subprocess
from pathlib import Path

from harness import syscalls
from harness.files import MIB
from harness.namespace import fuse_mounts_beneath
from harness.processes import command_line, run
from harness.rig import Rig
from harness.waiting import wait_until

PASSTHROUGH_SOURCE = Path("/usr/share/doc/libfuse3-dev/examples/passthrough_ll.c")
A_DAY = 86400
USUAL_READ_AHEAD_KIB = 128


class Bare:
    name = "ext4"
    has_flash = False
    is_peer = False

    def __init__(self):
        self.rig = Rig()
        self.rig.disk_size = self.rig.flash_size = 8192 * MIB

    @property
    def root(self):
        return self.rig.source

    @property
    def volumes(self):
        return [self.rig.disk, self.rig.flash] if self.has_flash else [self.rig.disk]

    def set_read_ahead(self, volume, kib):
        """A loop device keeps whatever its last user set."""
        setting = Path("/sys/block") / volume.device.name / "queue/read_ahead_kb"
        self.rig.on_close(setting.write_text, setting.read_text())
        setting.write_text(str(kib))

    def start(self):
        """Called once SOURCE is filled."""

    def warm(self, name):
        """Brings a file or a tree into the contender's cache, if it has one."""

    def settle(self):
        """Gets over what the last run has written."""
        self.sync_devices()

    def drain(self):
        """Returns when the disk holds everything."""
        syscalls.syncfs(self.rig.disk.path)

    def sync_devices(self):
        for volume in self.volumes:
            syscalls.syncfs(volume.path)

    def spin_ups(self):
        return 0

    def wake(self):
        """Has the disk spinning."""

    def __enter__(self):
        for volume in self.volumes:
            self.set_read_ahead(volume, USUAL_READ_AHEAD_KIB)
        return self

    def __exit__(self, *exception):
        self.rig.close(judge=False)


class Exces(Bare):
    name = "exces"
    has_flash = True

    @property
    def root(self):
        return self.mount.path

    def start(self):
        self.mount = self.rig.mount()
        self.mount.settle()

    def warm(self, name):
        self.mount.settle(name)

    def settle(self):
        # A new mount, or the runs would add up to bulk inflow and go to the disk.
        self.mount.remount()
        self.mount.settle()
        self.sync_devices()

    def drain(self):
        self.mount.flush()

    def spin_ups(self):
        return self.mount.disk_status()["spin_ups"]

    def wake(self):
        (self.root / "out/wake").touch()
        self.mount.flush()


class Peer(Bare):
    is_peer = True

    @property
    def root(self):
        return self.rig.mountpoint

    def start(self):
        self.rig.disk.remount()
        # The passthrough example keeps a descriptor for each inode.
        resource.setrlimit(resource.RLIMIT_NOFILE,
                           (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
        daemon = subprocess.Popen(command_line(*self.command()), cwd="/", stdin=subprocess.DEVNULL)
        self.rig.on_close(self._stop, daemon)
        wait_until(lambda: fuse_mounts_beneath(self.root) or daemon.poll() is not None,
                   f"{self.name} has mounted")
        assert daemon.poll() is None, f"{self.name} ended with status {daemon.returncode}"

    def _stop(self, daemon):
        if fuse_mounts_beneath(self.root):
            syscalls.umount(self.root, syscalls.MNT_DETACH)
        daemon.kill()
        daemon.wait()


class Mergerfs(Peer):
    name = "mergerfs"

    def command(self):
        options = ("cache.files=auto-full,cache.writeback=true,cache.symlinks=true,"
                   f"cache.readdir=true,cache.attr={A_DAY},cache.entry={A_DAY},"
                   f"cache.negative_entry={A_DAY},cache.statfs={A_DAY},cache.open={A_DAY},"
                   "xattr=nosys,use_ino,minfreespace=1M")
        return ["mergerfs", "-f", "-o", options, self.rig.source, self.root]


class Rclone(Peer):
    name = "rclone"
    has_flash = True

    def command(self):
        return ["rclone", "mount", self.rig.source, self.root, "--config=", "--quiet",
                "--vfs-cache-mode=full", f"--cache-dir={self.rig.cache}", "--write-back-cache",
                *(f"--{option}={A_DAY}s" for option in (
                    "dir-cache-time", "attr-timeout", "vfs-cache-max-age", "vfs-write-back"))]

    def warm(self, name):
        run("find", self.root / name, "-type", "f", "-exec", "cksum", "{}", "+")


class Passthrough(Peer):
    """libfuse's own example, from the sources in Debian's libfuse3-dev."""

    name = "passthrough"

    def command(self):
        program = self.rig.path / "passthrough_ll"
        flags = run("pkg-config", "--cflags", "--libs", "fuse3").stdout.split()
        run(os.environ.get("CC", "cc"), "-O2", "-o", program, PASSTHROUGH_SOURCE, *flags)
        # That is as many as it ever starts; libfuse 3.14 complains of its own default.
        options = f"source={self.rig.source},cache=always,writeback,max_idle_threads=10"
        return [program, "-f", "-o", options, self.root]


PEERS = [Mergerfs, Rclone] + [Passthrough] * PASSTHROUGH_SOURCE.exists()
