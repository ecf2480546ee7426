"""exces doctor. It runs in a mount namespace of its own, with made-up settings and tables."""

import contextlib
import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from harness.files import MIB
from harness.names import HOSTILE, HOSTILE_SHOWN, printable
from harness.processes import NOBODY, User, command_line, run
from harness.waiting import wait_until


class Clinic:
    """A machine with nothing wrong, until a test changes `etc`, `binds` or `processes`."""

    def __init__(self, rig, processes):
        self.rig = rig
        self.processes = processes
        self.mount = None
        self.etc = rig.directory("etc")
        (self.etc / "smartd.conf").write_text("DEVICESCAN -n standby,q\n")
        (self.etc / "updatedb.conf").write_text(f'PRUNEPATHS="{rig.path}"\n')
        self.binds = {"/etc": self.etc}

    def start(self, **options):
        self.mount = self.rig.mount(**options)
        run("mount", "-o", "remount,noatime,noinit_itable", self.rig.disk.path)
        return self.mount

    def make_up(self, path, text):
        self.binds[path] = self.rig.path / Path(path).name
        self.binds[path].write_text(text)

    def spawn(self, name, *arguments, **keywords):
        """A process of that name, which waits."""
        program = self.rig.path / name
        if not program.exists():
            shutil.copy("/bin/sh", program)
        keywords = {"cwd": "/", "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL,
                    **keywords}
        process = self.processes.enter_context(subprocess.Popen(
            command_line(program, "-s", "--", *arguments), stdin=subprocess.PIPE, **keywords))
        wait_until(lambda: Path(f"/proc/{process.pid}/exe").resolve() == program, "it runs")
        return process

    def doctor(self, *flags, status, user=None):
        command = command_line(self.mount.programs / "exces", "doctor", *flags, self.mount.path,
                               user=user)
        script = [shlex.join(["mount", "--bind", str(source), str(target)])
                  for target, source in self.binds.items()] + [f"exec {shlex.join(command)}"]
        return printable(run("unshare", "--mount", "sh", "-ec", "\n".join(script),
                             status=status).stdout)

    def findings(self, **keywords):
        return json.loads(self.doctor("--json", status=None, **keywords))

    def problems(self, check=None):
        return [problem for problem in self.findings()["problems"]
                if check in (None, problem["check"])]


@pytest.fixture
def clinic(rig):
    with contextlib.ExitStack() as processes:
        yield Clinic(rig, processes)


def test_a_healthy_mount_passes_though_files_are_open_in_it(rig, clinic):
    mount = clinic.start()
    mount.settle()
    with open(mount.path / "app.log", "w") as log:
        clinic.spawn("app", stdout=log, cwd=mount.path)
    with rig.asleep(mount):
        assert clinic.doctor(status=0).endswith("Nothing found that would keep a disk up.\n")


@pytest.mark.parametrize("in_place", [False, True])
def test_processes_that_use_the_disk_directly_are_named(rig, clinic, in_place):
    (rig.source / HOSTILE).write_text("data")
    mount = rig.prepare(at=rig.source if in_place else None)
    with open(rig.source / HOSTILE) as film, open(rig.source / "app.log", "w") as log, \
            open(rig.disk.path / "beside", "w") as beside:
        reader = clinic.spawn("read\x1ber", stdout=film)
        logger = clinic.spawn("logger", stdout=film, stderr=log)
        writer = clinic.spawn("writer", stdout=beside)
    shell = clinic.spawn("shell", cwd=rig.source)
    clinic.mount = mount.start()
    mount.settle()
    disk = rig.disk.device.name
    with rig.asleep(mount):
        found = {(problem["check"], problem["text"]) for problem in clinic.problems()
                 if problem["check"] in ("open_files", "logs")}
        text = clinic.doctor(status=1)
    assert found == {
        ("open_files", f"read\\x1ber[{reader.pid}] is reading {rig.source}/{HOSTILE_SHOWN}, "
                       f"directly on {disk}"),
        ("logs", f"logger[{logger.pid}] logs to {rig.source}/app.log, directly on {disk}, "
                 "and uses 1 more there"),
        ("open_files", f"writer[{writer.pid}] is writing to {rig.disk.path}/beside, "
                       f"directly on {disk}"),
        ("open_files", f"shell[{shell.pid}] works in {rig.source}, directly on {disk}")}
    assert f"Problem: shell[{shell.pid}] works in" in text and f"Have it use {mount.path} " in text


def test_an_ordinary_user_is_told_what_was_not_checked(rig, clinic):
    rig.hand_to(User(0, 0))
    clinic.start(allow_other=True)
    with open(rig.source / "secret", "w") as secret:
        clinic.spawn("writer", stdout=secret)
    text = clinic.doctor(status=0, user=NOBODY)
    assert "secret" not in text and "closed to this user; try sudo" in text


def test_the_command_for_atime_cures_it_and_lazy_initialisation_is_seen(rig, clinic):
    clinic.start()
    run("mount", "-o", "remount,atime,relatime", rig.disk.path)
    [problem] = clinic.problems()
    assert (problem["check"], problem["command"]) == (
        "atime", f"mount -o remount,noatime {rig.disk.path}")
    run("sh", "-c", problem["command"])
    clinic.spawn("ext4lazyinit")
    assert clinic.problems() == []
    run("mount", "-o", "remount,init_itable", rig.disk.path)
    [problem] = clinic.problems()
    assert problem["check"] == "lazy_init" and str(rig.disk.path) in problem["text"]
    run("sh", "-c", problem["command"])


def test_swap_and_logs_on_the_disk_are_found_without_waking_it(rig, clinic):
    mount = clinic.start()
    clinic.make_up("/proc/swaps", "Filename\tType\tSize\tUsed\tPriority\n" + "".join(
        f"{name}  file\t1024\t0\t-2\n" for name in (
            rig.disk.device, rig.flash.device, f"{rig.disk.path}/swap\\040file",
            f"{rig.flash.path}/swap")))
    clinic.binds["/var"] = rig.directory("var")
    (rig.path / "var/log").symlink_to(rig.directory(rig.disk.path / "logs"))
    (clinic.etc / "smartd.conf").unlink()
    (clinic.etc / "smartd.conf").symlink_to(rig.source / "smartd.conf")
    (rig.source / "smartd.conf").write_text("DEVICESCAN\n")
    clinic.spawn("smartd")
    mount.settle()
    with rig.asleep(mount):
        findings = clinic.findings()
    assert [(problem["check"], problem["command"]) for problem in findings["problems"]] == [
        ("logs", None), ("swap", f"swapoff {rig.disk.device}"),
        ("swap", f"swapoff '{rig.disk.path}/swap file'")]
    assert {"check": "smartd", "text": "/etc/smartd.conf was not read, as that could wake the disk"
            } in findings["unchecked"]


def test_smartd_must_spare_a_disk_in_standby(rig, clinic):
    clinic.start()
    clinic.spawn("smartd")
    disk, other = rig.disk.device, rig.flash.device
    for settings, line in {
        "DEVICESCAN -d removable -m root # -n standby\n": "DEVICESCAN",
        "DEVICESCAN -n sleep\n": "DEVICESCAN",
        "# all\r\nDEVICESCAN -a \\ # and\r\n  -n standby,12,q\r\n": None,
        f"DEFAULT -n idle\n{disk} -a\nDEVICESCAN\n": None,
        f"DEFAULT -n idle\nDEFAULT -a\n{disk} -a\nDEVICESCAN -n standby\n": str(disk),
        f"{disk} -d ignore\nDEVICESCAN\n": None,
        f"{other} -a\n": None,
        f"DEVICESCAN -n standby\n{disk} -a\n": None,
    }.items():
        (clinic.etc / "smartd.conf").write_text(settings)
        assert [problem["fix"] for problem in clinic.problems()] == [
            f"Add '-n standby,q' to the line for {line} in /etc/smartd.conf, and restart smartd."
        ] * bool(line), settings
    (clinic.etc / "smartd.conf").unlink()
    assert len(clinic.problems("smartd")) == 1
    (clinic.etc / "own.conf").write_text(f"{disk} -H\n")
    clinic.spawn("smartd", "-n", "-c", "/etc/own.conf")
    assert ["own.conf" in problem["fix"] for problem in clinic.problems("smartd")] == [True, False]


def test_updatedb_must_leave_the_disk_out(rig, clinic):
    clinic.start()
    rig.directory(clinic.etc / "alternatives").joinpath("updatedb").touch()
    for settings, walks in {
        f'# PRUNEPATHS="{rig.disk.path}"\nPRUNEFS="nfs"\n': True,
        f'PRUNEPATHS="{rig.disk.path}s  /media"\n': True,
        f'PRUNEPATHS = "/media {rig.disk.path}"\n': False,
        'PRUNEFS="nfs EXT4"\n': False,
        'PRUNENAMES=".git disk"\n': False,
    }.items():
        (clinic.etc / "updatedb.conf").write_text(settings)
        assert [problem["text"] for problem in clinic.problems()] == [
            f"updatedb walks {rig.disk.path} on {rig.disk.device.name}, usually every day"
        ] * walks, settings
    clinic.binds[rig.directory("bound")] = rig.source
    for prunes, count in (("yes", 1), ("no", 2)):
        (clinic.etc / "updatedb.conf").write_text(f'PRUNE_BIND_MOUNTS="{prunes}"\n')
        assert len(clinic.problems("updatedb")) == count


def test_a_disk_that_is_not_stopped_and_flash_that_is_missing_or_misplaced(rig, clinic):
    mount = clinic.start(disk=rig.disk.device, stop_command="exit 3", cache=None)
    mount.exces("sleep", mount.path, status=1)
    text = clinic.doctor(status=1)
    assert f"{rig.disk.device.name} did not stop" in text and "there is no flash" in text
    assert text.endswith("2 problems found.\n")
    mount.unmount()
    clinic.start(spindown="never", cache=rig.directory(rig.disk.path / "a\nb"))
    assert [problem["check"] for problem in clinic.problems()] == ["standby", "flash"]


def test_slow_flash_is_told_by_its_counters_and_its_link(rig, clinic):
    clinic.start()
    port = rig.directory("port")
    stick = rig.directory(port / "sdz")
    (stick / "dev").write_text(rig.flash.number)
    clinic.binds["/sys/dev/block"] = devices = rig.directory("devices")
    (devices / rig.flash.number).symlink_to(stick)
    (devices / rig.disk.number).symlink_to(os.path.realpath(f"/sys/dev/block/{rig.disk.number}"))
    for speed, requests, size, busy_ms, complaint in (
            (480, 100, 200 * MIB, 10_000, None), (480, 5000, 10 * MIB, 10_000, None),
            (480, 2, MIB, 1000, None), (12, 0, 0, 0, "at only 12 Mbit/s"),
            (480, 100, 10 * MIB, 10_000, "only 1 MiB a second while busy, taking 100 ms")):
        (port / "speed").write_text(f"{speed}\n")
        (stick / "stat").write_text(f" 0 0 0 0 {requests} 0 {size // 512} 0 0 {busy_ms} 0\n")
        assert [complaint in problem["text"] for problem in clinic.problems("slow_flash")] == [
            True] * bool(complaint)
