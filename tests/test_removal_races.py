"""Flash that comes and goes at the worst moments."""

import errno
import os
import shutil
import threading
import time

import pytest

from harness import syscalls
from harness.files import MIB, append, assert_holds, fails_with, noise, opened
from harness.preload import preload
from harness.processes import run
from harness.stick import Stick
from harness.waiting import wait_until
from test_removal import LOSS, await_flash, pull

pytestmark = pytest.mark.time_limit(30)

_SHIM = """
#include <errno.h>
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

static __thread int wrote;

int syncfs(int fd)
{
    if (access(DIR "/no-sync", F_OK) != 0)
        return syscall(SYS_syncfs, fd);
    errno = EIO;
    return -1;
}

ssize_t pwrite64(int fd, const void *data, size_t length, off_t offset)
{
    wrote = access(DIR "/armed", F_OK) == 0 && length == 5 && unlink(DIR "/armed") == 0;
    return syscall(SYS_pwrite64, fd, data, length, offset);
}

int statx(int dir, const char *path, int flags, unsigned mask, void *status)
{
    if (wrote)
        close(creat(DIR "/held", 0600));
    while (wrote && access(DIR "/held", F_OK) == 0)
        usleep(2000);
    wrote = 0;
    return syscall(SYS_statx, dir, path, flags, mask, status);
}
"""


def mount_with_shim(rig, **options):
    """The file `no-sync` fails syncfs; `armed` holds a direct write of 5 bytes once it is made."""
    mount = rig.prepare(**options)
    preload(rig, mount, _SHIM, DIR=rig.path)
    return mount.start()


@pytest.fixture
def stick(rig):
    stick = Stick(rig).insert()
    stick.enroll()
    return stick


def mount_without_mirror(rig):
    mount = rig.mount(cache=None, ram_size=0)
    mount.allow_errors(LOSS)
    mount.settle()
    return mount


def test_a_rename_does_not_replace_an_awaited_file_under_its_old_name(rig, stick):
    (rig.source / "log").write_bytes(b"old")
    mount = mount_without_mirror(rig)
    append(mount.path / "log", b" and new", sync=True)
    (mount.path / "log").rename(mount.path / "log.1")
    pull(stick)
    await_flash(mount, False)
    (mount.path / "draft").write_bytes(b"other")
    with fails_with(errno.EIO):
        (mount.path / "draft").rename(mount.path / "log")
    stick.insert()
    await_flash(mount, True)
    assert_holds(rig.source / "log.1", b"old and new")
    (mount.path / "draft").rename(mount.path / "log")


def test_flash_that_arrives_during_a_write_shows_no_old_bytes(rig):
    (rig.source / "file").write_bytes(b"older" * 1000)
    mount = mount_with_shim(rig)
    mount.settle("file")
    with opened(mount.path / "file", os.O_RDWR) as fd:
        mount.exces("eject", mount.path)
        (rig.path / "armed").touch()
        threads = [threading.Thread(target=os.pwrite, args=(fd, b"newer", 0)),
                   threading.Thread(target=mount.exces, args=("attach", rig.cache, mount.path))]
        threads[0].start()
        wait_until((rig.path / "held").exists, "the write is made")
        threads[1].start()
        time.sleep(1)
        (rig.path / "held").unlink()
        for thread in threads:
            thread.join()
    mount.remount()
    assert_holds(mount.path / "file", b"newer" + b"older" * 999)


@pytest.mark.parametrize("ending", ["mounted", "unmounted", "killed"])
def test_data_that_never_reached_the_stick_is_not_lost_with_it(rig, stick, ending):
    mount = mount_without_mirror(rig)
    with opened(mount.path / "file", os.O_RDWR | os.O_CREAT) as fd:
        os.write(fd, noise("synced", 2 * MIB))
        os.fsync(fd)
        os.pwrite(fd, noise("unsynced", MIB), 0)
    run("xfs_io", "-x", "-c", "shutdown", stick.path)
    kept = shutil.copyfile(stick.image, stick.image.with_suffix(".kept"))
    stick.take_out(syscalls.MNT_DETACH)
    kept.rename(stick.image)
    await_flash(mount, False)
    mount.exces("flush", mount.path, status=1)
    if ending != "mounted":
        mount.kill() if ending == "killed" else mount.unmount(status=1)
    stick.insert()
    if ending != "mounted":
        mount.start()
    await_flash(mount, True)
    assert_holds(rig.source / "file", noise("unsynced", MIB) + noise("synced", 2 * MIB)[MIB:])


def test_flash_that_returns_in_a_failed_drain_acknowledges_only_what_it_keeps(rig, stick):
    mount = mount_with_shim(rig, cache=None)
    mount.allow_errors(LOSS + "|disk has failed")
    mount.settle()
    acknowledged = b""
    with opened(mount.path / "file", os.O_RDWR | os.O_CREAT) as fd:
        def add():
            nonlocal acknowledged
            os.write(fd, b"data")
            os.fsync(fd)
            acknowledged += b"data"

        for _ in range(20):
            add()
        (rig.path / "no-sync").touch()
        mount.exces("flush", mount.path, status=1)
        pull(stick)
        wait_until(lambda: not mount.status()["flash"]["present"], "the flash is gone")
        stick.insert()
        wait_until(lambda: "attached the flash" in mount.log, "the flash is attached")
        try:
            add()
        except OSError as error:
            assert error.errno == errno.EIO
    mount.kill()
    (rig.path / "no-sync").unlink()
    assert_holds(mount.start().path / "file", acknowledged)


def test_changes_go_on_without_flash_after_the_disk_failed_once(rig, stick):
    (rig.source / "other").touch()
    mount = mount_with_shim(rig, cache=None, ram_size=0)
    mount.allow_errors(LOSS + "|disk has failed")
    mount.settle()
    append(mount.path / "awaited", b"data", sync=True)
    pull(stick)
    await_flash(mount, False)
    with opened(mount.path / "other", os.O_RDWR) as fd:
        (rig.path / "no-sync").touch()
        mount.exces("flush", mount.path, status=1)
        (rig.path / "no-sync").unlink()
        os.write(fd, b"data")
    stick.insert()
    await_flash(mount, True)


def test_other_flash_is_taken_after_a_pull_with_nothing_pending(rig, stick):
    mount = mount_without_mirror(rig)
    pull(stick)
    await_flash(mount, False)
    mount.exces("attach", rig.cache, mount.path)
    assert mount.status()["write_mode"] == "back"
