"""`exces hint`: its commands, what hints do, whose they are, and where they are kept."""

import contextlib
import errno
import json
import os
import random
import shutil
import sqlite3
import stat

import pytest

from harness.control import Refused, address_of, ask, ask_at
from harness.files import KIB, MIB, noise, opened
from harness.hints import hint, in_force, listing, patterns, plant
from harness.processes import BUILD, User, in_child, run
from harness.syscalls import RENAME_EXCHANGE, rename
from harness.waiting import Repeating, wait_until

STAFF = 3000
ANN = User(2001, 2001, (STAFF,))
EVE = User(2003, 2003)
LATER = ("--first", "10h")
MAKE = {"uid": 0, "executable": "/bin/make", "directory": "/src", "arguments": ["make", "a b", ""]}


def saved_paths(state):
    files = list(state.glob("hints/*.db"))
    if not files:
        return []
    with contextlib.closing(sqlite3.connect(f"file:{files[0]}?immutable=1", uri=True)) as database:
        return sorted(path.decode() for path, in database.execute("SELECT path FROM hints"))


def test_hints_are_added_listed_and_removed(rig):
    odd = os.fsdecode(b"d/-100% \xff\n\x1b\"\xc3\xa9")
    plant(rig.source, "film", "d/db", "d0", odd)
    os.link(rig.source / "film", rig.source / "twin")
    mount = rig.mount()
    assert hint(mount, "list", ".").stdout == "No hints.\n"
    hint(mount, "add", "loop", "film", "d0", odd)
    hint(mount, "add", "sequential", "--first=1.5", "--last", "2h", "film", "twin")
    hint(mount, "add", "write", "--bytes", "20M", "film")
    hint(mount, "add", "random", "--hot", "0+4K:0.7,1M+8K", "d/db")
    hint(mount, "add", "create", "d/new")
    assert hint(mount, "list", ".").stdout == (
        "Standing hints:\n"
        "  loop        d/-100% \\xff\\x0a\\x1b\"é\n"
        "  random      d/db  (2 hot parts)\n"
        "  create      d/new\n"
        "  loop        d0\n"
        "  sequential  film  (first at 1 s, last at 2 h)\n"
        "  write       film  (20 MiB)\n"
        "  sequential  twin  (first at 1 s, last at 2 h)\n")
    assert listing(mount, "d/db") == {"programs": [], "hints": [{
        "path": "d/db", "pattern": "random", "uid": 0,
        "clusters": [{"offset": 0, "length": 4 * KIB, "probability": 0.7},
                     {"offset": MIB, "length": 8 * KIB, "probability": 0.5}]}]}
    assert list(patterns(mount, "d")) == ["d/-100%25 %FF%0A%1B\"é", "d/db", "d/new"]

    assert "--recursive" in hint(mount, "remove", "d", status=1).stderr
    hint(mount, "remove", "film", odd)
    shutil.rmtree(mount.path / "d")
    hint(mount, "remove", "d/db")
    hint(mount, "remove", "--recursive", "d/")
    assert list(patterns(mount)) == ["d0", "twin"]


def test_mistakes_are_explained(rig):
    plant(rig.source, "f", "d/f")
    mount = rig.mount()
    for status, words, complaint in [
        (2, "frob", "unknown action"),
        (2, "add loop", "needs a PATTERN and a PATH"),
        (2, "add spiral f", "unknown pattern 'spiral'"),
        (2, "add loop --first soon f", "bad value 'soon' for --first"),
        (2, "add loop --first 9 --last 3 f", "must not come before"),
        (2, "add loop --bytes 1M f", "only the patterns write and create"),
        (2, "add loop --hot 0+1 f", "only the pattern random"),
        (2, "add random --hot 0+1:2 f", "from 0 to 1"),
        (2, "add random --hot 0+1, f", "bad value"),
        (2, "import f", "needs a FILE and a MOUNT"),
        (1, "add loop missing", "missing: No such file"),
        (1, "add create no/such", "No such file"),
        (1, "add loop d", "use exces pin"),
        (1, f"add loop {rig.source}/f", "not an EXCES mount"),
        (1, "list missing", "No such file"),
        (1, "remove f", "no hint to remove"),
        (1, "import missing .", "missing: No such file"),
    ]:
        assert complaint in hint(mount, *words.split(), status=status).stderr
    assert "forget" in hint(mount, "--help").stdout
    assert "--hot PARTS" in hint(mount, "add", "--help").stdout
    hint(mount, "add", "loop", "missing", "f", status=1)
    assert patterns(mount) == {"f": "loop"}


def test_an_export_is_imported_however_it_was_saved(rig):
    plant(rig.source, "caf\u00e9\u00a0x", "db")
    mount = rig.mount()
    hint(mount, "add", "loop", "--last", "0.1", "caf\u00e9\u00a0x")
    ask(mount, "learn", program=MAKE, hints=[{"path": "db", "pattern": "random", "clusters": [
        {"offset": 0, "length": 9, "probability": 0.1, "followers": [1, 0]},
        {"offset": 2 ** 40, "length": 1, "probability": 1}]}])
    assert ("Learned for make 'a b' ''  (/bin/make, in /src):\n  random      db  (2 hot parts)\n"
            in hint(mount, "list", ".").stdout)
    exported, file = hint(mount, "export", ".").stdout, rig.path / "hints.json"
    for encoding, newline in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"),
                              ("utf-16-be", "\r")]:
        hint(mount, "remove", "--recursive", ".")
        file.write_bytes(exported.replace("\n", newline).encode(encoding))
        assert "1 standing hint and 1 program" in hint(mount, "import", file, ".").stdout
        assert hint(mount, "export", ".").stdout == exported

    good = '{"path": "new", "pattern": "loop"}'
    for text, complaint in [
        ("", "line 1, column 1"),
        ("[]", 'an object with "hints"'),
        (f'{{"hints": [{good},\r\n {good} {good}]}}', "line 2, column 37"),
        ('{"hints": [\n{"path": "caf\xe9"}]}', "line 2, column 14: this is not UTF-8"),
        (f'{{"version": 2, "hints": [{good}]}}', "a newer release"),
        (f'{{"hints": [{good}, {{"path": "../x", "pattern": "loop"}}]}}', "hints[1].path: no part"),
        (f'{{"hints": [{good}, {{"path": "x", "patern": 1}}]}}', "unknown field 'patern'"),
        (f'{{"hints": [{good}], "programs": [{{}}]}}', "programs[0].program: this is missing"),
        (f'{{"hints": [{good},\n{{"path": "x\\"]",\n "Patern": 1}}]}}',
         "line 3, column 2: hints[1].patern: unknown field 'patern'; the nearest is pattern"),
        (f'{{"hints": [{good},\r\n{{"path": "x"}}]}}',
         "line 2, column 1: hints[1].pattern: this is missing"),
        ('{"hints": [{"path": "x", "pattern": "write",\n"bytes": "1,5G"}]}',
         "line 2, column 1: hints[0].bytes: this must be a size"),
        ('{"hints": [{"path": "x",\n"PATH": "y"}]}',
         "line 2, column 1: this field is given twice"),
    ]:
        file.write_bytes(text.encode("latin-1"))
        assert complaint in hint(mount, "import", file, ".", status=1).stderr
    assert hint(mount, "export", ".").stdout == exported

    file.write_text("""{"Format": "EXCES-Hints",
        "HINTS": [{" Path ": " Typed", "Pattern": "Random ",
        "Last Seconds": "1 h 30 min", "clusters": [{"offset": "8 GiB", "Length": "1.5m"}]}]}""")
    hint(mount, "import", file, ".")
    [typed] = [each for each in json.loads(hint(mount, "export", ".").stdout)["hints"]
               if each["path"] == " Typed"]
    assert (typed["pattern"], typed["last_seconds"]) == ("random", 5400)
    assert (typed["clusters"][0]["offset"], typed["clusters"][0]["length"]) == (8 << 30, 3 << 19)


def test_hints_follow_renames_and_outlive_the_mount(rig, mode):
    plant(rig.source, "a/b/f", "a/g", "a0", "x", "y", "note")
    mount = rig.mount(**mode)
    mount.settle()
    top = mount.path
    (top / "a").rename(top / "early")
    hint(mount, "add", "loop", *LATER, "early/b/f", "early/g", "a0", "x", "note")
    hint(mount, "add", "random", *LATER, "y")
    (top / "early").rename(top / "a")
    (top / "new").mkdir()
    (top / "a").rename(top / "new/a")
    (top / "new/a/g").rename(top / "g")
    rename(top / "x", top / "y", RENAME_EXCHANGE)
    plant(top, "note.tmp")
    (top / "note.tmp").rename(top / "note")
    expected = {"a0": "loop", "g": "loop", "new/a/b/f": "loop", "note": "loop", "x": "random",
                "y": "loop"}
    assert patterns(mount) == expected

    wait_until(lambda: saved_paths(rig.state) == sorted(expected), "the hints are saved")
    [file] = rig.state.glob("hints/*.db")
    assert [stat.S_IMODE(path.stat().st_mode) for path in (file.parent, file)] == [0o700, 0o600]
    mount.kill()
    mount.start()
    assert patterns(mount) == expected


def test_hints_keep_up_with_renames_beside_drains(rig, mode):
    files = [f"d{index}/f{index}" for index in range(6)]
    plant(rig.source, *files)
    mount = rig.mount(**mode)
    hint(mount, "add", "loop", *LATER, *files)
    choose = random.Random(1).choice
    with Repeating(mount.flush):
        for step in range(150):
            paths = sorted(mount.path.rglob("*"))
            moved = choose(paths)
            into = choose([mount.path, *(path for path in paths
                                         if path.is_dir() and not path.is_relative_to(moved))])
            moved.rename(into / f"n{step}")
            file = choose(sorted(path for path in mount.path.rglob("*") if path.is_file()))
            [found] = ask(mount, "hints", node=address_of(file)[1])["hints"]
            assert mount.path / found["path"] == file
    assert len(patterns(mount)) == len(files)


def test_a_damaged_database_is_set_aside_and_a_newer_one_left_alone(rig):
    plant(rig.source, "f")
    mount = rig.mount()
    hint(mount, "add", "loop", "f")
    mount.unmount()
    [file] = rig.state.glob("hints/*")
    good = file.read_bytes()

    newer = good[:60] + (2).to_bytes(4, "big") + good[64:]
    file.write_bytes(newer)
    mount.start()
    assert (mount.path / "f").read_bytes() == b"data"
    assert "newer release" in hint(mount, "add", "loop", "f", status=1).stderr
    assert "newer release" in mount.exces("pin", mount.path, status=1).stderr
    mount.unmount()
    assert file.read_bytes() == newer

    file.write_bytes(good[:len(good) // 2])
    mount.start()
    assert "damaged" in mount.log and patterns(mount) == {}
    assert file.with_suffix(".db.damaged").read_bytes() == good[:len(good) // 2]
    hint(mount, "add", "loop", "f")
    mount.remount()
    assert patterns(mount) == {"f": "loop"}


def test_hints_leave_the_disk_asleep_that_holds_the_state(rig):
    plant(rig.source, "d/f", "other")
    state = rig.directory(rig.disk.path / "state")
    mount = rig.mount(state=state)
    mount.settle()
    with rig.asleep(mount):
        hint(mount, "add", "loop", *LATER, "d/f")
        (mount.path / "d").rename(mount.path / "e")
        ask(mount, "learn", program=MAKE, hints=[{"path": "other", "pattern": "loop"}])
        hint(mount, "forget", ".")
        assert patterns(mount) == {"e/f": "loop"}
    (mount.path / "other").read_bytes()
    wait_until(lambda: saved_paths(state) == ["e/f"], "the next burst saves the hints")
    mount.sleep()
    with rig.asleep(mount):
        hint(mount, "add", "create", "g")
    mount.unmount()
    assert saved_paths(state) == ["e/f", "g"]


def test_each_pattern_for_reading_fetches_what_it_names(rig):
    for name in ("sequential", "loop", "random", "hot"):
        plant(rig.source, name, data=noise(name, 3 * MIB))
    mount = rig.mount()
    mount.settle()
    for pattern in ("sequential", "loop", "random"):
        hint(mount, "add", pattern, "--last", "60", pattern)
    hint(mount, "add", "random", "--last", "60", "--hot", "2M+1M", "hot")
    wait_until(lambda: mount.status()["cached_bytes"] >= 10 * MIB, "the hints are served")
    mount.sleep()
    with rig.asleep(mount), opened(mount.path / "hot", os.O_RDONLY) as fd:
        for name in ("sequential", "loop", "random"):
            assert (mount.path / name).read_bytes() == noise(name, 3 * MIB)
        assert os.pread(fd, MIB, 2 * MIB) == noise("hot", 3 * MIB)[2 * MIB:]
    status = mount.status()
    assert (status["cached_bytes"], status["misses"], in_force(mount)) == (10 * MIB, 0, 4)
    hint(mount, "remove", "--recursive", ".")
    assert in_force(mount) == 0


def test_the_patterns_for_writing_make_room_in_the_journal(rig):
    plant(rig.source, "log")
    mount = rig.mount(cache_size="64M")
    mount.warm_names()
    for pattern, path in [("write", "log"), ("create", "new")]:
        plant(mount.path, f"before-{pattern}")
        assert mount.status()["pending_changes"] > 0
        hint(mount, "add", pattern, "--bytes", "15M", path)
        wait_until((rig.source / f"before-{pattern}").exists, "it drains", patience=20)
        mount.flush()


def test_a_standing_hint_comes_into_force_when_its_file_is_read(rig):
    plant(rig.source, "d/f", data=noise("f", 4 * MIB))
    mount = rig.mount()
    mount.settle()
    hint(mount, "add", "loop", *LATER, "d/f")
    mount.remount()
    mount.settle()
    assert (in_force(mount), mount.status()["cached_bytes"]) == (0, 0)
    with opened(mount.path / "d/f", os.O_RDONLY) as fd:
        os.read(fd, 1)
    assert in_force(mount) == 1
    wait_until(lambda: mount.status()["cached_bytes"] == 4 * MIB, "all of it is fetched")


def refusal_at(address, command, fields):
    with pytest.raises(Refused) as refusal:
        ask_at(address, command, **fields)
    return refusal.value.code, str(refusal.value)


def test_other_users_hint_what_they_may_read_and_see_their_own(rig):
    plant(rig.source, "public", "secret", "staff", "granted", "denied", "closed/hidden", "open/f")
    run("sh", "-ec", f"chmod 600 secret granted; chmod 700 closed; chmod 640 staff;"
        f"chgrp {STAFF} staff; setfacl -m u:{EVE.uid}:r granted; setfacl -m g:{STAFF}:- denied",
        cwd=rig.source)
    mount = rig.mount(allow_other=True)
    mount.programs = rig.directory("bin")
    for program in ("exces", "exces-fuse"):
        shutil.copy(BUILD / program, mount.programs)
    mount.settle()
    for user in (ANN, EVE):
        for name in ("public", "secret", "staff", "granted", "denied", "open/f"):
            may_read = run("test", "-r", mount.path / name, user=user, status=None).returncode == 0
            hint(mount, "add", "loop", *LATER, name, user=user, status=0 if may_read else 1)
    assert list(patterns(mount, user=ANN)) == ["open/f", "public", "staff"]
    assert list(patterns(mount, user=EVE)) == ["denied", "granted", "open/f", "public"]
    assert f"user {EVE.uid}" in hint(mount, "list", "public").stdout
    hint(mount, "remove", "staff", user=EVE, status=1)
    hint(mount, "remove", "public", user=EVE)
    (mount.path / "open/f").rename(mount.path / "closed/moved")
    assert list(patterns(mount, user=ANN)) == ["public", "staff"]

    address, hidden = address_of(mount.path / "closed/hidden")
    loop = {"pattern": "loop"}
    for code, command, fields in [
        (errno.EACCES, "hint", {"node": hidden, "hint": loop}),
        (errno.EACCES, "hint", {"node": 1, "name": "closed/none", "hint": {"pattern": "create"}}),
        (errno.EACCES, "import", {"hints": [{"path": "public", **loop},
                                            {"path": "secret", **loop}]}),
        (errno.EPERM, "import", {"programs": [{"program": MAKE, "hints": []}]}),
        *((errno.EPERM, command, {"node": 1}) for command in (
            "trace", "learn", "programs", "disclose", "forget", "pin", "pins", "unpin")),
        (errno.EDQUOT, "import", {"hints": [{"path": f"new{index}", "pattern": "create"}
                                            for index in range(4096)]}),
    ]:
        refused, message = in_child(refusal_at, address, command, fields, user=EVE)
        assert refused == code and "hidden" not in message
    in_child(lambda: ask_at(address, "import", hints=[{"path": "public", "uid": 0, **loop}]),
             user=EVE)
    assert list(patterns(mount, user=EVE)) == ["denied", "granted", "public"]

    mount.options["allow_other"] = None
    mount.remount()
    address, public = address_of(mount.path / "public")
    assert in_child(refusal_at, address, "hint", {"node": public, "hint": loop},
                    user=EVE)[0] == errno.EACCES
