"""`mount -t exces`, fstab and `umount`, without systemd. tests/vm has them with it."""

import os

import pytest

from harness import syscalls
from harness.files import MIB, assert_holds, noise
from harness.namespace import fuse_mounts_beneath
from harness.processes import BUILD, run
from harness.stick import Stick
from harness.waiting import in_background, wait_until


@pytest.fixture(autouse=True)
def helpers(rig):
    """Shows them in /sbin, and an empty /run, to this mount namespace alone."""
    prefix, sbin = rig.path / "prefix", os.path.realpath("/sbin")
    run("make", "install-data-local", f"prefix={prefix}", f"bindir={BUILD}", cwd=BUILD)
    for target, arguments in [(sbin, ("overlay", "-o", f"lowerdir={prefix}/sbin:{sbin}")),
                              ("/run", ("tmpfs",))]:
        run("mount", "-n", "-t", *arguments, "exces-test", target)
        rig.on_close(syscalls.umount, target, syscalls.MNT_DETACH)
    yield
    for entry in fuse_mounts_beneath(rig.mountpoint):
        run("umount", entry.path)


def mount(rig, options, **keywords):
    return run("mount", "-t", "exces", "-o", f"state={rig.state},{options}", rig.source,
               rig.mountpoint, **keywords)


def buffer_a_file(rig):
    run(BUILD / "exces", "warm", rig.mountpoint)
    run(BUILD / "exces", "sleep", rig.mountpoint)
    (rig.mountpoint / "file").write_bytes(noise("file", 4 * MIB))
    assert not (rig.source / "file").exists()


@pytest.mark.parametrize("options", ["defaults", "fsname=other"])
def test_umount_returns_when_the_daemon_is_done(rig, options):
    mount(rig, f"cache={rig.cache},{options}")
    buffer_a_file(rig)
    assert run("umount", rig.mountpoint).stderr == ""
    assert not list((rig.state / "claims").iterdir())
    assert_holds(rig.source / "file", noise("file", 4 * MIB))


@pytest.mark.parametrize("kind", ["exces", "fuse.exces"])
def test_fstab(rig, kind):
    source, fstab = rig.directory(rig.disk.path / "two words"), rig.path / "fstab"
    fstab.write_text(f"{rig.disk.path}/two\\040words {rig.mountpoint} {kind} "
                     f"state={rig.state},flash_wait=5,nofail,noexec,x-systemd.automount 0 0\n")
    for _ in range(2):
        run("mount", "--fstab", fstab, "--all")
    [entry] = fuse_mounts_beneath(rig.mountpoint)
    assert "noexec" in entry.options
    (rig.mountpoint / "file").touch()
    assert (source / "file").exists()
    run("mount", "--fstab", fstab, "-o", "remount,ro", rig.mountpoint)
    assert "ro" in fuse_mounts_beneath(rig.mountpoint)[0].options


def test_the_configuration_file_reaches_the_helper(rig):
    file = rig.path / "exces.conf"
    file.write_text(f"[mount {rig.mountpoint}]\nro = yes\nexec = no\nflash_wait = 1 min\n")
    mount(rig, f"config={file}")
    assert {"ro", "noexec"} <= set(fuse_mounts_beneath(rig.mountpoint)[0].options)
    file.write_text("cach = /stick")
    assert "exces.conf:1: unknown key" in mount(rig, f"config={file}", status=1).stderr


def test_failures_have_the_statuses_of_mount(rig):
    assert "bogus" in mount(rig, "bogus", status=1).stderr
    assert "flash_wait" in mount(rig, "flash_wait=soon", status=1).stderr
    assert "does not exist" in mount(rig, f"cache={rig.path}/a/b", status=32).stderr


def test_a_busy_mount_and_a_bind_mount_do_not_hold_umount_up(rig):
    mount(rig, "defaults")
    assert "busy" in run("umount", rig.mountpoint, cwd=rig.mountpoint, status=32).stderr
    run("mount", "--bind", rig.mountpoint, rig.directory("bound"))
    assert run("umount", "-c", rig.path / "bound").stderr == ""


def test_a_dead_mount_is_unmounted(rig):
    daemon = rig.mount(cache=None)
    daemon.discard()
    run("umount", "-c", rig.mountpoint)
    assert not daemon.entry


def test_the_mount_waits_for_flash_that_may_hold_changes(rig):
    stick = Stick(rig).insert()
    stick.enroll()
    daemon = rig.mount(cache=None)
    wait_until(lambda: daemon.status()["write_mode"] == "back", "the flash is in use")
    buffer_a_file(rig)
    daemon.kill()
    stick.take_out()
    assert "waiting up to 1 s" in mount(rig, "flash_wait=1", status=32).stderr
    mounting = in_background(mount, rig, "flash_wait=60")
    stick.insert()
    mounting.result()
    assert_holds(rig.mountpoint / "file", noise("file", 4 * MIB))
