"""exces check, recover and discard, and mounts that are refused until one of them has run."""

import os
import pty
import shutil
import subprocess

import pytest

from harness.cache_files import crash_after_sync, digest_tree, flip_bit_in, inner, journal_files
from harness.files import KIB, append, assert_holds, noise
from harness.tree import assert_same, snapshot


@pytest.fixture
def crashed(rig):
    """A killed mount whose journal holds changes. `before` and `shown` are the two trees."""
    for name in ("edited", "old name", "deleted"):
        (rig.source / name).write_text(name)
    mount = rig.mount()
    mount.settle(".")
    mount.before = snapshot(mount.path)
    append(mount.path / "edited", noise("edit", 100 * KIB))
    (mount.path / "old name").rename(mount.path / "new\nname")
    (mount.path / "deleted").unlink()
    (mount.path / "last").touch()
    for _ in range(2):
        append(mount.path / "last", b"line\n", sync=True)
    mount.shown = snapshot(mount.path)
    mount.kill()
    return mount


def test_check_lists_the_changes_and_touches_nothing(rig, crashed):
    before = digest_tree(rig.cache)
    with rig.disk.untouched():
        lines = crashed.exces("check", rig.cache).stdout.splitlines()
    assert lines[1:] == ["  deleted: removed", "  edited: written: 100 KiB",
                         "  last: created, written: 10 B", "  new\\x0aname: renamed from old name"]
    assert str(rig.source) in lines[0]
    assert digest_tree(rig.cache) == before


def test_recover_applies_the_journal_with_no_mount(rig, crashed):
    crashed.exces("recover", f"--state={rig.state}", inner(rig))
    assert_same(snapshot(rig.source), crashed.shown, "SOURCE")
    assert "no changes" in crashed.exces("check", rig.cache).stdout
    mount = rig.mount(cache=None)
    assert_same(snapshot(mount.path), crashed.shown)


def test_recover_follows_a_source_that_has_moved_and_refuses_another(rig, crashed):
    moved = rig.source.rename(rig.disk.path / "moved")
    rig.source.mkdir()
    recover = ("recover", "--state", rig.state, rig.cache)
    assert "another SOURCE" in crashed.exces(*recover, status=1).stderr
    assert os.listdir(rig.source) == []
    crashed.exces(*recover, "--source", moved)
    assert_same(snapshot(moved), crashed.shown, "SOURCE")


def test_salvage_gives_up_only_the_damaged_data(rig, crashed):
    edit = noise("edit", 100 * KIB)
    flip_bit_in(journal_files(rig), edit[10:42])
    assert "edited: 64 KiB of its data" in crashed.exces("check", rig.cache, status=1).stdout
    crashed.exces("recover", "--salvage", "--state", rig.state, rig.cache)
    assert_holds(rig.source / "edited", b"edited" + bytes(64 * KIB) + edit[64 * KIB:])
    assert sorted(os.listdir(rig.source)) == ["edited", "last", "new\nname"]


def test_discard_lists_the_changes_and_waits_to_be_told(rig, crashed):
    before = digest_tree(rig.cache)
    result = crashed.exces("discard", "--state", rig.state, rig.cache, status=1)
    assert "deleted: removed" in result.stdout and "--yes" in result.stderr
    assert digest_tree(rig.cache) == before
    crashed.exces("discard", "--yes", "--state", rig.state, rig.cache)
    crashed.start()
    assert_same(snapshot(crashed.path), crashed.before)


@pytest.mark.parametrize("answer, status", [(b"yes\n", 0), (b"y\n", 1), (b"\n", 1)])
def test_discard_asks_on_a_terminal(rig, crashed, answer, status):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)
    command = [crashed.programs / "exces", "discard", "--state", rig.state, rig.cache]
    result = subprocess.run(command, stdin=terminal, capture_output=True)
    os.close(keyboard)
    os.close(terminal)
    assert (result.returncode, bool(journal_files(rig))) == (status, status != 0)


@pytest.mark.parametrize("cache", [None, "empty", "emptied"])
def test_a_mount_without_the_flash_that_holds_changes_is_refused(rig, crashed, cache):
    if cache == "emptied":
        shutil.rmtree(inner(rig) / "journal")
    directory = {None: None, "empty": rig.directory("other"), "emptied": rig.cache}[cache]
    mount = rig.prepare(cache=directory)
    complaint = mount.try_start()
    assert f"cache={rig.cache}" in complaint and "exces discard --lost" in complaint
    assert os.listdir(rig.path / "other") == []

    lost = ("discard", "--lost", "--state", rig.state, rig.source)
    assert str(rig.cache) in mount.exces(*lost, status=1).stdout
    mount.try_start()
    mount.exces(*lost, "--yes")
    assert_same(snapshot(mount.start().path), crashed.before)


def test_a_journal_that_this_host_does_not_know_is_not_applied_unasked(rig, crashed):
    other_host = rig.directory("other state")
    mount = rig.prepare(state=other_host)
    complaint = mount.try_start()
    assert "exces recover" in complaint and "exces discard" in complaint
    assert_same(snapshot(rig.source), crashed.before, "SOURCE")
    mount.exces("recover", "--state", other_host, rig.cache)
    assert_same(snapshot(mount.start().path), crashed.shown)


def test_an_old_journal_is_not_recovered_over_a_newer_one(rig, crashed):
    crashed.exces("discard", "--lost", "--yes", "--state", rig.state, rig.source)
    second = rig.prepare(cache=rig.flash.path / "second").start()
    second.settle()
    crash_after_sync(second)
    complaint = crashed.exces("recover", "--state", rig.state, rig.cache, status=1).stderr
    assert str(rig.flash.path / "second") in complaint
    crashed.exces("discard", "--yes", "--state", rig.state, rig.cache)
    assert_holds(second.start().path / "last", b"line\n" * 2)


@pytest.mark.parametrize("command", ["check", "recover", "discard"])
def test_a_cache_that_is_mounted_or_missing_is_refused(rig, command):
    mount = rig.mount()
    assert "in use" in mount.exces(command, rig.cache, status=1).stderr
    assert "no EXCES cache" in mount.exces(command, rig.state, status=1).stderr
    assert "needs a CACHE" in mount.exces(command, status=2).stderr
