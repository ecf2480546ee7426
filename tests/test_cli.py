"""The `exces` command: output and exit status."""

import contextlib
import os
import pty
import re
import subprocess

import pytest

from harness.files import MIB, assert_filled, fill, noise
from harness.processes import BUILD, command_line, run

COMMANDS = ("status", "warm", "flush", "sleep")


def exces(*arguments, **keywords):
    return run(BUILD / "exces", *arguments, **keywords)


def test_help_lists_the_commands():
    text = exces("--help").stdout
    assert all(command in text for command in COMMANDS)


@pytest.mark.parametrize("program", ["exces", "exces-fuse"])
def test_version(program):
    assert re.search(r"\d+\.\d+", run(BUILD / program, "--version").stdout)


@pytest.mark.parametrize("arguments, named", [
    ("", "exces"), ("frobnicate", "frobnicate"), ("status --bogus /", "bogus"),
    ("warm --bogus /", "bogus"), ("flush / /", "flush"), *((name, name) for name in COMMANDS)])
def test_wrong_usage(arguments, named):
    result = exces(*arguments.split(), status=2)
    assert named in result.stderr
    assert not result.stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_a_path_outside_any_mount_is_named(rig, command):
    for path in (rig.mountpoint, rig.path / "missing"):
        result = exces(command, path, status=1)
        assert str(path) in result.stderr
        assert not result.stdout


def test_status_of_a_fresh_mount(rig):
    mount = rig.mount(cache_size="64M", ram_size="8M", policy="exces")
    mount.settle()
    status = mount.status()
    assert (status["source"], status["policy"]) == (str(rig.source), "exces")
    assert (status["write_mode"], status["scanning"]) == ("back", False)
    assert status["flash"]["present"] is True
    assert status["flash"]["path"].startswith(str(rig.cache))
    assert 0 <= status["flash"]["used"] <= status["flash"]["size"] == 64 * MIB
    assert status["ram"] == {"size": 8 * MIB, "used": 0}
    for counter in ("dirty_bytes", "pending_changes", "cached_bytes", "hits", "misses"):
        assert status[counter] == 0, counter
    assert status["refused"] == status["conflicts"] == []
    [disk] = status["disks"]
    assert (disk["device"], disk["state"], disk["spin_ups"]) == (rig.disk.device.name, "asleep", 0)
    assert disk["state_seconds"] >= 0


def test_status_follows_changes_and_a_flush(rig):
    mount = rig.mount()
    mount.settle()
    (mount.path / "file").write_bytes(noise("file", MIB))
    before = mount.status()
    assert before["dirty_bytes"] == MIB and before["pending_changes"] > 0
    mount.flush()
    after = mount.status()
    assert (after["dirty_bytes"], after["pending_changes"]) == (0, 0)
    assert after["drains"] > before["drains"]
    assert after["disks"][0]["spin_ups"] == before["disks"][0]["spin_ups"] + 1


def test_status_counts_hits_and_misses(rig):
    for name in ("hot", "cold"):
        fill(rig.source / name, 1, MIB)
    mount = rig.mount()
    mount.settle("hot")
    start = mount.status()
    assert start["cached_bytes"] == MIB
    assert_filled(mount.path / "hot", 1, MIB)
    warm = mount.status()
    assert warm["hits"] > start["hits"] and warm["misses"] == start["misses"]
    assert_filled(mount.path / "cold", 1, MIB)
    assert mount.status()["misses"] > warm["misses"]


def test_commands_with_nothing_to_do_leave_the_disk_asleep(rig):
    fill(rig.source / "hot", 1, MIB)
    mount = rig.mount()
    mount.settle("hot")
    with rig.asleep(mount):
        text = mount.exces("status", mount.path).stdout
        mount.flush()
        mount.settle("hot")
    assert "asleep" in text and str(rig.source) in text


def test_status_is_valid_json_whatever_the_paths(rig):
    source = rig.directory(rig.disk.path / 'a "b" \\ \u00e9\t')
    mount = rig.mount(source=source, at=rig.directory("mount point"))
    assert 'a "b"' in mount.status()["source"]


def test_warm_takes_several_relative_paths(rig):
    for name in ("a", "b", "c"):
        fill(rig.source / name, 2, MIB)
    mount = rig.mount()
    mount.exces("warm", "0", "../b", cwd=mount.path / "a")
    assert mount.status()["cached_bytes"] == 3 * MIB


def test_warm_names_only_fetches_no_data(rig):
    fill(rig.source / "dir", 2, MIB)
    mount = rig.mount()
    mount.settle()
    assert mount.status()["cached_bytes"] == 0


def test_warm_fails_when_the_data_does_not_fit(rig):
    fill(rig.source / "large", 24, MIB)
    mount = rig.mount(cache_size="16M")
    assert "cache" in mount.exces("warm", mount.path, status=1).stderr
    assert_filled(mount.path / "large", 24, MIB)


def test_warm_shows_progress_only_on_a_terminal(rig):
    for name in ("piped", "shown"):
        fill(rig.source / name, 8, MIB)
    mount = rig.mount()
    piped = mount.exces("warm", mount.path / "piped")
    assert "\x1b" not in piped.stdout + piped.stderr
    assert len((piped.stdout + piped.stderr).splitlines()) <= 1

    terminal, device = pty.openpty()
    shown = b""
    with subprocess.Popen(command_line(BUILD / "exces", "warm", mount.path / "shown"),
                          stdin=device, stdout=device, stderr=device) as process:
        os.close(device)
        # A terminal ends with EIO.
        with open(terminal, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
    assert process.returncode == 0, shown
    assert re.search(rb"\r(?!\n)", shown), "no line was redrawn"
    assert re.search(rb"\d", shown) and shown.endswith(b"\n")
