"""exces.conf: how it is read, what is refused, and what pins and exclusions do in a mount."""

import json
import os
import re

import pytest

from harness.files import MIB, assert_filled, assert_holds, fill, noise
from harness.hints import hint, in_force
from harness.processes import BUILD, CHECKOUT, NOBODY, run
from harness.waiting import wait_until

PLAIN = """\
[defaults]
ram_size = 256m
allow_other = yes
exclude = *.iso

[mount /no/such/Büro]
source = /no/such/disk
cache_size = 8 gib
spindown = 10min
write = through
profile@Old = archive
pin = Music/Live
write_on_exit = @gcc:@g++

[profile archive]
base = default
"""
TYPED = """\
; no heading yet
  RAM Size\t=256M   # a comment
Allow-Other: TRUE
exclude=\u201c*.iso\u201d

[ Mount  "/no/such/Büro" ]  ; another
\u00a0Source = /no/such/disk\u00a0
Cache_Size = 8\u00a0GiB
SPINDOWN = '10MIN'
Write = Through
Profile @ Old = ARCHIVE
pin = Music/Live\t
write on exit = @gcc
write on exit = @g++
[PROFILE Archive]
Base = Default"""
IN_FORCE = ("ram_size=256m,allow_other,exclude=*.iso,cache_size=8 gib,spindown=10min,"
            "write=through,profile@Old=archive,pin=Music/Live,write_on_exit=@gcc:@g++")


@pytest.fixture
def check(tmp_path):
    """Runs `exces-fuse --check` on a file of this content."""
    def check(content, *arguments, status=0):
        file = tmp_path / "exces.conf"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        result = run(BUILD / "exces-fuse", "--check", "-o", f"config={file}", *arguments,
                     status=status)
        return (result.stderr if status else result.stdout).rstrip("\n")
    return check


def test_it_reads_the_same_however_it_was_typed_and_saved(check):
    for text in (PLAIN, TYPED):
        for encoding, newline in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"),
                                  ("utf-16-le", "\n"), ("utf-16-be", "\r")]:
            assert check(text.replace("\n", newline).encode(encoding), "/no/such/Büro/") == IN_FORCE


def test_a_mount_overrides_the_defaults_and_the_command_line_both(check):
    text = ("allow_other=yes\nexec=no\nram_size=1M\nexclude=a\nwrite_on_close=*.a\n"
            "[mount /m]\nallow_other=no\nram_size=2M\nexclude=b\nwrite_on_close = *.b : @c\n"
            "flash_wait = 2 min")
    assert check(text).splitlines() == [
        "/m: noexec,exclude=a,ram_size=2m,exclude=b,write_on_close=*.a:*.b:@c,flash_wait=120",
        "any other mount: allow_other,noexec,ram_size=1m,exclude=a,write_on_close=*.a"]
    assert check(text, "-o", "ram_size=3M,exclude=c,write_on_close=*.d", "/m") == (
        "noexec,exclude=a,exclude=b,flash_wait=120,ram_size=3M,exclude=c,write_on_close=*.d")
    assert check(text, "-o", "config=none", "/m") == "defaults"


def test_paths_may_be_long_and_hold_any_byte(check):
    long = "/" + "/".join(["x" * 200] * 5)
    text = f'[mount {long}]\npin = {long}\npin = " a, b #1 ; \\x22\\x0a\\x1b\\xff"\npin = c\u3000d#'
    in_force = check(text, long)
    assert in_force == f'pin={long},pin= a\\, b #1 ; "\\012\\033\\377,pin=c\u3000d#'
    assert check("", "-o", in_force, long) == in_force


def test_mistakes_are_refused_with_file_and_line(check):
    for text, complaint in [
        ("\r\ncahce size = 8G", ":2: unknown key 'cahce size'; the nearest is cache_size"),
        ("[mount /m]\nsorce = /s", ":2: unknown key 'sorce'; the nearest is source"),
        ("spin_down@a = 5", ":1: unknown key 'spin_down@a'; the nearest is spindown"),
        ("\n\n[default]", ":3: unknown section 'default'; the nearest is defaults"),
        ("[defaults /m]", ":1: [defaults] takes no name"),
        ("[mount media]", ":1: give the mount point's full path"),
        ("[mount /m", ":1: a heading must end with ]"),
        ("[mount /m]\n[mount /m/]", ":2: this mount point has a section on line 1"),
        ("ro\nfoo = 1", ":1: expected key = value"),
        ("ro = maybe", ":1: bad value 'maybe' for ro; give yes or no"),
        ("[mount /m]\ncache_size = 1,5G", ":2: bad value '1,5g' for cache_size"),
        ("spindown = 1h30", ":1: bad value '1h30' for spindown"),
        ("ram_size = 1M\n[defaults]\nRAM-SIZE = 2M", ":3: ram_size was given on line 1"),
        ("source = /s", ":1: source belongs under [mount"),
        ("cache = ~/stick", ":1: bad value '~/stick' for cache; give a full path"),
        ("pin = ../x", ":1: bad value '../x' for pin"),
        ("pin =", ":1: bad value '' for pin"),
        ("pin = Album #1", ":1: '#1' may be a comment or part of the value"),
        ("pin = '70s", ":1: the quote is not closed"),
        (b"# caf\xe9\npin = caf\xe9", ":2: this is not UTF-8"),
        ("exclude = **/cache", ":1: bad value '**/cache' for exclude"),
        ("exclude = *.iso, *.img", ":1: '*.iso, *.img' looks like several"),
        ("write_on_exit = @gcc @g++", ":1: '@gcc @g++' looks like several"),
        ("stop_command = sync ; stop $1", ":1: '; stop $1' may be a comment"),
        ("profile = archiv\n[profile archive]\nbase = default", "the nearest is archive"),
        ("[profile default]", ":1: there is a profile 'default' already"),
        ("\n[profile a]\nidle_watts = 3", ":2: active_watts is missing"),
        ("[profile a]\nidle_wats = 3", ":2: unknown key 'idle_wats'; the nearest is idle_watts"),
        ("\x1b[2J = 1", ":1: unknown key '\\x1b[2J'"),
        (b"\x7fELF\x02\x01\x00", " is not text"),
    ]:
        refusal = check(text, "/elsewhere", status=2)
        assert complaint in refusal and "/exces.conf" in refusal, text
    assert ":2: the source of this mount point is '/s', not '/t'" in check(
        "[mount /m]\nsource=/s", "/t", "/m", status=2)
    assert "No such file" in check("", "-o", "config=/no/such", status=2)
    assert "the nearest is cache_size" in check("", "-o", "cachesize=1G", status=2)


def test_the_examples_are_valid(check):
    manual = (CHECKOUT / "man/exces.conf.5").read_text()
    examples = [(CHECKOUT / "docs/exces.conf.example").read_text(),
                re.search(r"^\.Bd .*?\n(.*?)^\.Ed", manual, re.M | re.S)[1]]
    for page in (CHECKOUT / "docs").glob("*.md"):
        examples += re.findall(r"^```ini\n(.*?)^```", page.read_text(), re.M | re.S)
    for example in examples:
        assert "any other mount: " in check(example)


def test_every_key_is_in_the_manual_and_the_help():
    def names(pattern, *files):
        return {name for file in files
                for name in re.findall(pattern, (CHECKOUT / file).read_text(), re.M)}

    options = names(r'^ +{"(\w+)", SETTING_', "src/fuse/settings.c", "src/fuse/disk_settings.c")
    profile_keys = names(r"^ +{MEMBER\((\w+)\)", "src/disk/profile_file.c")
    assert "spindown" in options and "idle_watts" in profile_keys
    assert options <= names(r"\bCm (\w+)", "man/exces-fuse.1", "man/mount.exces.8")
    assert options <= set(re.findall(r"(\w+)=", run(BUILD / "exces-fuse", "--help").stdout))
    assert profile_keys <= names(r"(?:Cm|,) (\w+)", "man/exces.conf.5")


def test_a_user_mounts_by_the_mount_point_alone(rig):
    rig.hand_to(NOBODY)
    home, link = rig.directory("home"), rig.path / "link"
    link.symlink_to(rig.mountpoint)
    (home / "exces.conf").write_text(
        f"[mount {link}]\nsource = {rig.source}\ncache = {rig.cache}\nstate = {rig.state}\n"
        "cache_size = 64 MiB\nprofile = Mine\n[profile mine]\nbase = hitachi-dk23da\n")
    mount = rig.prepare(user=NOBODY)
    mount.source, mount.options, mount.env = None, {"spindown": 3600}, {"XDG_CONFIG_HOME": home}
    status = mount.start().status()
    assert (status["source"], status["flash"]["size"]) == (str(rig.source), 64 * MIB)
    assert status["disks"][0]["profile"] == "mine"


def configured(rig, text, **options):
    file = rig.path / "exces.conf"
    file.write_text(f"[mount {rig.mountpoint}]\n{text}")
    return rig.mount(config=file, **options)


def is_on_flash(rig, data):
    return any(data[-32:] in path.read_bytes() for path in rig.cache.rglob("*") if path.is_file())


def wakes(mount, action):
    """The causes of the spin-ups that it leads to."""
    def causes():
        return [wake["cause"] for wake in
                json.loads(mount.exces("why", "--json", mount.path).stdout)["wakes"]]

    mount.sleep()
    mount.forget()
    before = len(causes())
    action()
    return causes()[before:]


def test_pins_are_fetched_unasked_and_stay(rig):
    for name in ("near", "far", "other"):
        fill(rig.source / name, 2, MIB)
    (rig.source / "near/big.iso").write_bytes(noise("iso", MIB))
    mount = configured(rig, f"pin = near/\npin = {rig.mountpoint}/far\npin = to come\n"
                            "exclude = *.iso", ram_size=0)
    wait_until(lambda: mount.status()["cached_bytes"] == 4 * MIB, "the pins are fetched")
    mount.settle()
    assert 4 * MIB <= mount.status()["pinned_bytes"] < 5 * MIB
    with rig.asleep(mount):
        assert_filled(mount.path / "near", 2, MIB)
        assert_filled(mount.path / "far", 2, MIB)
    assert mount.exces("pin", "--list", mount.path).stdout == "near\nfar\nto come\n"
    assert re.findall("pin=(.*) names nothing", mount.log)[0] == "to come"
    assert "configuration file" in mount.exces("unpin", mount.path / "far", status=1).stderr


def test_a_sleep_right_after_mounting_fetches_the_pins_first(rig):
    fill(rig.source / "deep/down", 2, MIB)
    mount = rig.mount(pin="deep/down")
    mount.sleep()
    assert mount.status()["cached_bytes"] == 2 * MIB


def test_excluded_data_is_never_cached(rig, mode):
    odd = os.fsdecode(b"odd\n\xff")
    excluded = ["backups/a/f", "a.iso", "deep/er/b.iso", "deep/tmp/f", "home/x/.cache/f",
                "Film [2020]/f", "full/f", odd]
    cached = ["deep/backups/f", "backups2/f", "a.iso.txt", "home/x/y/.cache/f"]
    contents = {name: noise(os.fsencode(name), MIB) for name in excluded + cached}
    for name, data in contents.items():
        (rig.source / name).parent.mkdir(parents=True, exist_ok=True)
        (rig.source / name).write_bytes(data)
    patterns = ["/backups", "*.iso", "tmp/", "home/*/.cache", "Film [2020]", f"{rig.source}/full",
                '"odd\\x0a\\xff"']
    mount = configured(rig, "".join(f"exclude = {each}\n" for each in patterns), **mode)
    hint(mount, "add", "loop", "a.iso")
    assert in_force(mount) == 0
    for _ in range(2):
        for name in excluded:
            assert_holds(mount.path / name, contents[name])
        mount.forget()
    mount.settle(".")
    assert mount.status()["cached_bytes"] == len(cached) * MIB
    assert not any(is_on_flash(rig, contents[name]) for name in excluded)
    with rig.asleep(mount):
        assert all((mount.path / name).stat().st_size == MIB for name in excluded)
        assert all(len((mount.path / name).read_bytes()) == MIB for name in cached)
    assert wakes(mount, (mount.path / "a.iso").read_bytes) == ["excluded"]
    assert "exclude=/backups" in mount.exces("warm", mount.path / "backups/a", status=1).stderr

    data = noise("written", MIB)
    assert wakes(mount, lambda: (mount.path / "backups/new").write_bytes(data)) == [
        "write_through" if mode else "excluded"]
    assert wakes(mount, lambda: assert_holds(mount.path / "backups/new", data)) == ["excluded"]
    assert not is_on_flash(rig, data)
    assert_holds(rig.source / "backups/new", data)


def test_a_rename_takes_a_file_into_an_exclusion_and_out(rig):
    fill(rig.source / "work", 2, MIB)
    mount = rig.mount(exclude="attic")
    mount.settle("work")
    with rig.asleep(mount):
        (mount.path / "work").rename(mount.path / "attic")
    mount.flush()
    mount.sleep()
    assert mount.status()["cached_bytes"] == 0
    (mount.path / "attic").rename(mount.path / "work")
    mount.settle("work")
    with rig.asleep(mount):
        assert_filled(mount.path / "work", 2, MIB)
