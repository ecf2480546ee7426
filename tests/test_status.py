"""exces status: for people, for Prometheus, again and again, and of one file."""

import json
import os
import pty
import re
import subprocess
import time

import pytest

from harness.files import EXTENT, KIB, MIB, append, noise, opened, write_at
from harness.names import HOSTILE, HOSTILE_SHOWN, printable
from harness.processes import NOBODY, User, command_line
from harness.waiting import wait_until

SAMPLE = re.compile(r'(\w+)\{((?:\w+="(?:[^"\\]|\\["\\])*",?)+)\} (\S+)')


def text_of(mount, name=".", **keywords):
    return printable(mount.exces("status", mount.path / name, **keywords).stdout)


def file_status(mount, name, **keywords):
    return json.loads(mount.exces("status", "--json", mount.path / name, **keywords).stdout)["file"]


def parse_metrics(text):
    """Name -> (type, labels, value), for a mount of one disk."""
    metrics, types = {}, {}
    for line in text.splitlines():
        if line.startswith("# TYPE "):
            _, _, name, kind = line.split()
            assert name not in types
            types[name] = kind
        elif not line.startswith("# HELP "):
            name, labels, value = SAMPLE.fullmatch(line).groups()
            assert name not in metrics
            metrics[name] = types[name], {
                key: re.sub(r"\\(.)", r"\1", quoted)
                for key, quoted in re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', labels)}, float(value)
    return metrics


def test_a_glance_tells_what_is_at_stake_and_what_was_saved(rig):
    profile = rig.path / "cheap.ini"
    profile.write_text("base = default\nidle_watts = 10\nstandby_watts = 0\nspin_up_joules = 4\n")
    mount = rig.mount(max_spinups=12, profile=profile)
    mount.settle()
    assert "\n           safe to pull" in text_of(mount)
    assert mount.status()["oldest_change_seconds"] is None
    with rig.asleep(mount):
        began = time.monotonic()
        append(mount.path / "first", noise("first", MIB))
        wait_until(lambda: mount.status()["oldest_change_seconds"] >= 1, "the change has aged",
                   interval=0.1)
        append(mount.path / "second", b"later")
        status, text = mount.status(), text_of(mount)
    assert 1 <= status["oldest_change_seconds"] <= time.monotonic() - began
    assert status["flash"]["safe_to_pull"] is False and "not safe to pull" in text
    assert re.search(rf"Disk +{rig.disk.device.name}: asleep for \d+ s\n"
                     r" +0 spin-ups, 0 in the last 24 h of 12 allowed\n", text)
    assert re.search(r"changes \(1 MiB\) not yet on the disk, the oldest for \d+ s\n", text)
    assert re.search(r"Energy +\d+ J saved against never stopping \(modelled\)", text)
    [disk] = status["disks"]
    assert disk["asleep_seconds"] <= (disk["modelled_joules_saved"] + 4) / 10 <= \
        disk["asleep_seconds"] + 1

    mount.flush()
    text = text_of(mount)
    assert "awake for" in text and "stops when idle for 1 h" in text and "1 spin-up, " in text
    assert "the disk holds everything" in text and "not safe" not in text


def test_metrics_agree_with_the_json_whatever_the_mount_is_called(rig):
    mount = rig.mount(at=rig.directory(HOSTILE))
    mount.settle()
    append(mount.path / "file", noise("file", 3 * KIB))
    metrics = parse_metrics(printable(mount.exces("status", "--prometheus", mount.path).stdout))
    status = mount.status()
    labels = {"mountpoint": f"{rig.path}/{HOSTILE_SHOWN}"}
    assert metrics["exces_dirty_bytes"] == ("gauge", labels, 3 * KIB)
    assert metrics["exces_hits_total"] == ("counter", labels, status["hits"])
    assert metrics["exces_flash_size_bytes"][2] == status["flash"]["size"]
    assert (metrics["exces_flash_present"][2], metrics["exces_flash_safe_to_pull"][2]) == (1, 0)
    labels.update(device=rig.disk.device.name, path=str(rig.source))
    assert metrics["exces_disk_asleep"] == ("gauge", labels, 1)
    assert metrics["exces_disk_modelled_saved_joules"][2] < 0, "a stop has yet to pay"
    assert "exces_disk_max_spin_ups" not in metrics

    mount.flush()
    metrics = parse_metrics(mount.exces("status", "--prometheus", mount.path).stdout)
    assert (metrics["exces_disk_asleep"][2], metrics["exces_disk_spin_ups_total"][2]) == (0, 1)


def test_each_byte_of_a_file_is_accounted_for(rig):
    for name in (HOSTILE, "pinned"):
        (rig.source / name).write_bytes(noise("file", 8 * EXTENT))
    mount = rig.mount()
    mount.exces("pin", mount.path / "pinned")
    mount.settle()
    nothing = dict(size=8 * EXTENT, dirty_bytes=0, flash_bytes=0, pinned_bytes=0, ram_bytes=0,
                   uncached_bytes=0, pending=False)
    with rig.asleep(mount):
        assert file_status(mount, HOSTILE) == {**nothing, "uncached_bytes": 8 * EXTENT}
        write_at(mount.path / HOSTILE, 2 * EXTENT, noise("patch", 2 * EXTENT))
        write_at(mount.path / "pinned", EXTENT - 5, b"across two")
        assert text_of(mount, HOSTILE).splitlines()[:3] == [
            f"File       {mount.path}/{HOSTILE_SHOWN}: 1 MiB; reading it needs the disk",
            "           256 KiB (25%) dirty: not yet on the disk",
            "           768 KiB (75%) only on the disk"]
        assert file_status(mount, "pinned") == {
            **nothing, "dirty_bytes": 10, "flash_bytes": 8 * EXTENT - 10,
            "pinned_bytes": 8 * EXTENT - 10, "pending": True}
        assert "needs no disk\n           1 MiB (99%) cached on flash, pinned" in text_of(
            mount, "pinned")
        os.truncate(mount.path / HOSTILE, 100)
        os.truncate(mount.path / HOSTILE, 2**39)
        assert file_status(mount, HOSTILE) == {
            **nothing, "size": 2**39, "uncached_bytes": 100, "pending": True}
    assert "file" not in mount.status()

    mount.exces("eject", mount.path)
    mount.forget()
    with opened(mount.path / "pinned", os.O_RDONLY) as fd:
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
        os.pread(fd, 1, 7 * EXTENT)
    assert file_status(mount, "pinned") == {
        **nothing, "ram_bytes": EXTENT, "uncached_bytes": 7 * EXTENT}


def test_only_those_who_may_read_a_file_learn_what_is_cached(rig):
    for name, mode in (("open", 0o644), ("closed", 0o600)):
        (rig.source / name).write_text("data")
        (rig.source / name).chmod(mode)
    rig.hand_to(User(0, 0))
    mount = rig.mount(allow_other=True)
    assert file_status(mount, "open", user=NOBODY)["uncached_bytes"] == 4
    assert file_status(mount, "closed", user=NOBODY) is None
    assert "only those who may read it" in text_of(mount, "closed", user=NOBODY)


def test_watch_redraws_a_terminal_and_ends_with_the_mount(rig):
    mount = rig.mount()
    mount.settle()
    command = command_line(mount.programs / "exces", "status", "--watch", mount.path)
    terminal, device = pty.openpty()
    with subprocess.Popen(command, stdout=device, stderr=device) as drawing, \
            subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE,
                             stderr=subprocess.PIPE) as piped, \
            open(terminal, "rb") as screen:
        try:
            os.close(device)
            assert screen.readline().startswith(b"\x1b[H\x1b[JSource ")
            assert json.loads(piped.stdout.readline())["dirty_bytes"] == 0
            append(mount.path / "file", b"data")
            assert any(b"(4 B) not yet on the disk" in line for line in screen)
            assert any(json.loads(line)["dirty_bytes"] == 4 for line in piped.stdout)
            mount.unmount()
            assert b"went away" in piped.stderr.read() and piped.wait() == 1
        finally:
            drawing.kill()
            piped.kill()


@pytest.mark.parametrize("other", ["--json", "--watch"])
def test_prometheus_goes_alone(rig, other):
    assert other in rig.prepare(source=rig.path, cache=None).exces(
        "status", "--prometheus", other, "/", status=2).stderr
