"""Writes that stay in RAM until close or exit."""

import contextlib
import os
import subprocess

import pytest

from harness.cache_files import journal_files
from harness.files import KIB, MIB, append, assert_holds, noise, opened
from harness.processes import run
from harness.tree import assert_drains
from harness.waiting import wait_until

DATA = noise("held", 300 * KIB)


@pytest.fixture(autouse=True)
def living_group_leader():
    """A file pattern holds writes while the writer's group leader lives, and ours may be gone."""
    group = os.getpgrp()
    if group != os.getpid():
        os.setpgid(0, 0)
    yield
    with contextlib.suppress(PermissionError):
        os.setpgid(0, group)


def is_journalled(rig, data=DATA):
    return any(data[-32:] in path.read_bytes() for path in journal_files(rig))


def settled(rig, **options):
    mount = rig.mount(**options)
    mount.settle()
    return mount


@pytest.mark.parametrize("options, name, held", [
    ({}, "file.part", False), ({"write_on_close": "*.tmp:*.part"}, "file.part", True),
    ({"write_on_close": "*.part"}, "file.txt", False), ({"write_on_close": "@py*"}, "any", True)])
def test_a_class_keeps_writes_off_the_flash_until_close(rig, options, name, held):
    mount = settled(rig, **options)
    with opened(mount.path / name, os.O_RDWR | os.O_CREAT) as fd:
        os.write(fd, DATA)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.pread(fd, MIB, 0) == DATA
        assert is_journalled(rig) != held
        mtime = os.fstat(fd).st_mtime_ns
    mount.kill()
    assert_holds(mount.start().path / name, DATA)
    assert (mount.path / name).stat().st_mtime_ns == mtime


def test_a_compilers_temporary_files_never_reach_the_flash(rig):
    mount = settled(rig, write_on_exit="@gcc")
    (mount.path / "main.c").write_text("int telling_name(void) { return 0; }")
    with rig.asleep(mount):
        run("gcc", "-c", "main.c", cwd=mount.path, env={"TMPDIR": str(mount.path)})
    built = (mount.path / "main.o").read_bytes()
    wait_until(lambda: any(b"\x7fELF" in path.read_bytes() for path in journal_files(rig)),
               "the object is journalled")
    assert not any(b".globl\ttelling_name" in path.read_bytes() for path in journal_files(rig))
    mount.kill()
    assert_holds(mount.start().path / "main.o", built)


def test_a_file_pattern_holds_until_the_process_group_has_ended(rig):
    mount = settled(rig, write_on_exit="*.tmp")
    (rig.path / "data").write_bytes(DATA)
    shell = subprocess.Popen(["sh", "-c", f"cp data {mount.path}/a.tmp; echo; read line"],
                             cwd=rig.path, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                             start_new_session=True)
    shell.stdout.readline()
    held = not is_journalled(rig)
    shell.communicate()
    assert held
    wait_until(lambda: is_journalled(rig), "the file is journalled")


@pytest.mark.parametrize("protect", ["fsync", "rename"])
def test_fsync_and_replacing_a_file_are_honoured(rig, protect):
    mount = settled(rig, write_on_exit="*.tmp")
    append(mount.path / "saved", b"old")
    append(mount.path / "a.tmp", DATA, sync=protect == "fsync")
    if protect == "rename":
        (mount.path / "a.tmp").rename(mount.path / "saved")
        append(mount.path / "other", b"", sync=True)
    rig.flash.cut_power()
    mount.allow_errors("flash has failed")
    rig.disk.cut_power()
    mount.kill()
    for volume in (rig.flash, rig.disk):
        volume.remount()
    assert_holds(mount.start().path / ("saved" if protect == "rename" else "a.tmp"), DATA)


def test_held_data_is_drained_and_never_outgrows_the_ram(rig):
    mount = settled(rig, write_on_exit="*", ram_size="2M")
    large = noise("large", 4 * MIB)
    append(mount.path / "small", DATA)
    append(mount.path / "large", large)
    assert is_journalled(rig, large) and not is_journalled(rig)
    assert_drains(mount)
    assert_holds(rig.source / "small", DATA)
