"""`exces enroll`: marking flash, listing and removing, and what it refuses."""

import os
import shutil

import pytest

from harness.processes import BUILD, NOBODY, run
from harness.stick import Stick


@pytest.fixture
def stick(rig):
    return Stick(rig).insert()


def enroll(rig, *arguments, **keywords):
    return run(BUILD / "exces", "enroll", "--state", rig.state, *arguments, **keywords)


def listed(rig):
    return [line.split("\t") for line in enroll(rig, "--list").stdout.splitlines()]


def make_newer(path):
    path.write_text(path.read_text().replace("version=1\n", "version=2\n"))
    return path.read_bytes()


@pytest.mark.parametrize("kind", ["ext4", "exfat"])
def test_enrolling_adds_one_directory_and_records_the_uuid(rig, kind):
    stick = Stick(rig, kind=kind).insert()
    (stick.path / "letter").write_text("mine")
    before = stick.contents()
    assert listed(rig) == []
    name = stick.enroll()
    after = stick.contents()
    assert before.items() <= after.items()
    assert sorted(map(str, after.keys() - before)) == [f"exces-{name}", f"exces-{name}/enrolment"]
    assert (stick.path / f"exces-{name}").stat().st_mode & 0o077 == 0
    assert listed(rig) == [
        [name, stick.uuid, "mounted", "clean", f"/exces-{name}", str(rig.source)]]
    stick.take_out()
    assert listed(rig)[0][2] == "absent"


def test_each_source_and_each_stick_has_its_own_enrolment(rig, stick):
    other_source = rig.directory(rig.disk.path / "other")
    names = {stick.enroll(), stick.enroll(other_source), Stick(rig, "second").insert().enroll()}
    assert len(names) == 3
    assert [line[0] for line in listed(rig)] == sorted(names)


def test_enrolling_again_keeps_the_id_and_mends_either_half(rig, stick):
    name = stick.enroll()
    assert stick.enroll() == name
    for half in (stick.path / f"exces-{name}/enrolment", rig.state / "enrolled" / name):
        half.write_text(half.read_text().replace("source=/", "source=/x"))
        result = enroll(rig, "--list")
        assert "damaged" in result.stderr and "mounted" not in result.stdout
        assert stick.enroll() == name
        assert listed(rig)[0][2] == "mounted"


def test_a_copy_on_another_stick_is_not_the_enrolment(rig):
    first, second = (Stick(rig, name, "exfat").insert() for name in ("first", "second"))
    name = first.enroll()
    shutil.copytree(first.path / f"exces-{name}", second.path / f"exces-{name}",
                    copy_function=shutil.copyfile)
    first.take_out()
    assert listed(rig)[0][2] == "absent"
    assert second.enroll() != name


def test_odd_names_and_a_subdirectory(rig):
    odd = os.fsdecode(b"-a b\t\n\\=,%41#[\xff")
    stick = Stick(rig, odd).insert()
    source, inner = rig.directory(rig.disk.path / odd), rig.directory(stick.path / odd)
    enroll(rig, "--", f"{odd}/{odd}/", source, cwd=rig.path)
    [[name, _, place, _, directory, shown]] = listed(rig)
    escaped = r"-a b\x09\x0a\=,%41#[\xff"
    assert (place, directory) == ("mounted", f"/{escaped}/exces-{name}")
    assert shown == f"{rig.disk.path}/{escaped}"
    assert (inner / f"exces-{name}/enrolment").exists()


def test_a_source_under_its_own_mount_is_the_same_source(rig, stick):
    mount = rig.mount(at=rig.source, cache=None)
    name = stick.enroll()
    assert mount.entry
    mount.unmount()
    assert stick.enroll() == name


def test_a_user_is_told_to_uncover_the_source(rig, stick):
    rig.hand_to(NOBODY)
    os.chown(stick.path, NOBODY.uid, NOBODY.gid)
    mount = rig.mount(at=rig.source, cache=None, user=NOBODY)
    arguments = ("enroll", "--state", rig.state, stick.path, rig.source)
    assert "unmount that" in mount.exces(*arguments, status=1).stderr
    mount.unmount()
    mount.exces(*arguments)
    assert listed(rig)[0][2] == "mounted"


def test_unfit_places_are_refused_and_nothing_is_written(rig, stick):
    mount = rig.mount(cache=None)
    (stick.path / "file").touch()
    read_only = Stick(rig, "read-only").insert("ro")
    before = stick.contents()
    for flash, source, complaint in [
            (rig.path / "missing", rig.source, "No such file"),
            (stick.path / "file", rig.source, "not a directory"),
            (rig.directory("in-ram"), rig.source, "no block device"),
            (rig.disk.path, rig.source, "same filesystem"),
            (rig.source, rig.source, "inside SOURCE"),
            (stick.path, rig.path, "inside SOURCE"),
            (mount.path, rig.source, "EXCES mount"),
            (read_only.path, rig.source, "Read-only"),
            (stick.path, rig.path / "missing", "cannot open SOURCE"),
            (stick.path, mount.path, "name that mount's SOURCE")]:
        assert complaint in enroll(rig, flash, source, status=1).stderr
    assert listed(rig) == []
    assert stick.contents() == before


@pytest.mark.parametrize("arguments", ["", "a", "a b c", "--list a", "--list --remove a",
                                       "--remove", "--remove a b"])
def test_wrong_usage(arguments):
    assert "Usage" in run(BUILD / "exces", "enroll", *arguments.split(), status=2).stderr


def test_removing_leaves_the_flash_alone(rig, stick):
    name = stick.enroll()
    before = stick.contents()
    enroll(rig, "--remove", name)
    assert listed(rig) == []
    assert stick.contents() == before
    for unknown in (name, "../enrolled"):
        assert "--list" in enroll(rig, "--remove", unknown, status=1).stderr


def test_flash_that_may_hold_changes_is_not_removed(rig, stick):
    name, spare = stick.enroll(), Stick(rig, "spare").insert().enroll()
    mount = rig.mount(cache=stick.path / f"exces-{name}")
    mount.settle()
    (mount.path / "file").write_text("only on the flash")
    mount.kill()
    stick.take_out()
    assert {line[0]: line[3] for line in listed(rig)} == {name: "claimed", spare: "clean"}
    assert "may hold changes" in enroll(rig, "--remove", name, status=1).stderr
    enroll(rig, "--remove", spare)
    stick.insert()
    mount.start().unmount()
    enroll(rig, "--remove", name)


def test_a_newer_mark_is_refused_untouched(rig, stick):
    mark = stick.path / f"exces-{stick.enroll()}/enrolment"
    newer = make_newer(mark)
    assert "newer release" in enroll(rig, stick.path, rig.source, status=1).stderr
    assert listed(rig)[0][2] == "absent"
    assert mark.read_bytes() == newer


def test_a_newer_record_is_refused_untouched(rig, stick):
    name = stick.enroll()
    record = rig.state / "enrolled" / name
    newer = make_newer(record)
    assert "newer release" in enroll(rig, stick.path, rig.source, status=1).stderr
    assert "newer release" in enroll(rig, "--remove", name, status=1).stderr
    assert "newer release" in enroll(rig, "--list").stderr
    assert record.read_bytes() == newer
