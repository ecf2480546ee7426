"""Mounts that must be refused, with the cause named and nothing changed."""

import os

import pytest

from harness.files import assert_holds
from harness.namespace import fuse_mounts_beneath
from harness.processes import BUILD, run
from harness.tree import assert_same, snapshot

# A daemon that mounts instead of refusing runs until the limit.
pytestmark = pytest.mark.time_limit(60)


def refusal(rig, status=1, **keywords):
    """Returns the complaint."""
    mount = rig.prepare(**keywords)
    places = (rig.disk.path, rig.flash.path, rig.state)
    before = [snapshot(place) for place in places]
    mounts = fuse_mounts_beneath(rig.path)
    complaint = mount.try_start(status)
    assert fuse_mounts_beneath(rig.path) == mounts
    for place, expected in zip(places, before):
        assert_same(snapshot(place), expected, place.name)
    return complaint


@pytest.mark.parametrize("count", [0, 1, 3])
def test_wrong_number_of_arguments(rig, count):
    paths = [rig.directory(str(index)) for index in range(count)]
    result = run(BUILD / "exces-fuse", "-f", "-o", f"state={rig.state}", *paths, status=2)
    assert "SOURCE" in result.stderr or "--help" in result.stderr


@pytest.mark.parametrize("argument", ["source", "at"])
def test_a_missing_directory(rig, argument):
    assert str(rig.path / "missing") in refusal(rig, **{argument: rig.path / "missing"})


def test_a_source_that_is_a_file(rig):
    (rig.source / "file").touch()
    assert str(rig.source / "file") in refusal(rig, source=rig.source / "file")


@pytest.mark.parametrize("name, value", [
    ("no_such_option", True), ("cache_size", "lots"), ("cache_size", "-1"), ("cache_size", ""),
    ("cache_size", "64Mx"), ("cache_size", "99999999999999999999G"), ("ram_size", "1Q"),
    ("write", "sideways"), ("policy", "psychic"), ("spindown", "soon"), ("spindown", "-5"),
    ("reconfig_misses", "many"), ("reconfig_interval", "x"), ("rank_half_life", "x")])
def test_a_bad_option(rig, name, value):
    assert name in refusal(rig, status=2, **{name: value})


def test_a_cache_size_below_the_least(rig):
    assert "16" in refusal(rig, status=2, cache_size="1M")


@pytest.mark.parametrize("argument", ["at", "cache"])
@pytest.mark.parametrize("disguised", [False, True], ids=["plain", "through-a-symlink"])
def test_a_directory_inside_source(rig, argument, disguised):
    path = rig.directory(rig.source / "inner")
    if disguised:
        (rig.path / "alias").symlink_to(path)
        path = rig.path / "alias"
    assert "inside" in refusal(rig, **{argument: path})


def test_a_cache_in_use(rig):
    first = rig.mount()
    first.settle()
    (first.path / "file").write_bytes(b"pending")
    second = rig.prepare(at=rig.directory("second"))
    assert "in use" in second.try_start()
    assert not second.entry
    assert os.listdir(rig.source) == []
    first.flush()
    assert_holds(rig.source / "file", b"pending")


@pytest.mark.parametrize("same_disk", [True, False], ids=["same-disk", "other-disk"])
def test_a_cache_of_another_source(rig, same_disk):
    rig.mount().unmount()
    volume = rig.disk if same_disk else rig.volume("other-disk")
    assert str(rig.source) in refusal(rig, source=rig.directory(volume.path / "other"))


def test_a_cache_on_the_same_disk_gets_a_warning(rig):
    # Its name starts like SOURCE's, yet it is not inside it.
    mount = rig.mount(cache=rig.directory(rig.disk.path / "source-cache"))
    mount.unmount()
    assert "exces-fuse: warning: " in mount.log and "same" in mount.log


def test_a_cache_on_its_own_device_gets_none(rig):
    mount = rig.mount()
    mount.unmount()
    assert "warning" not in mount.log
