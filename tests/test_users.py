"""With allow_other the mount lets each user do just what ext4 would."""

import contextlib
import errno
import os
import re
import stat

import pytest

from harness.files import MIB, append, fails_with, fill, noise, opened, write_at
from harness.outside import plant, stopped
from harness.processes import NOBODY, User, in_child, run
from harness.tree import assert_same, snapshot

STAFF = 3000
ROOT = User(0, 0)
ANN = User(2001, 2001, (STAFF,))
BOB = User(2002, 2002, (STAFF,))
EVE = User(2003, 2003)

# Each is a list of (user, shell command). Root's first one prepares SOURCE before it is mounted.
SCRIPTS = {
    "modes": [
        (ROOT, "mkdir -m 700 closed; mkdir -m 711 blind; mkdir -m 744 names; mkdir -m 777 open;"
               "for f in closed/f blind/f names/f own group; do echo old >$f; done;"
               "chown 2001:3000 own group; chmod 600 own; chmod 660 group"),
        *((user, command) for user in (ANN, BOB, EVE) for command in (
            "cat own", "cat group", "echo more >>own", "echo more >>group", "truncate -s 5 group",
            "ls closed", "cat closed/f", "ls blind", "cat blind/f", "ls names", "cat names/f",
            "touch new", "rm -f own", "mv group open", "ln group open/link$(id -u)",
            "touch group", "touch -d @5 group", "chmod 664 group", "chown 2003 group",
            "chgrp 2001 own", "chgrp 2003 own", "setfattr -n user.$(id -u) group",
            "getfattr -d own", "mkdir open/$(id -u)", "mknod open/device c 1 3")),
    ],
    "umask": [
        (ROOT, "chmod 777 ."),
        *((ANN, f"umask {mask}; touch f{mask}; mkdir d{mask}; mkfifo p{mask}; ln -s x l{mask}")
          for mask in ("000", "027", "777")),
    ],
    "acls": [
        (ROOT, "echo old >f; chown 2001 f; chmod 600 f; setfacl -m u:2002:rw f;"
               "mkdir d plain; setfacl -m g:3000:rwx,d:g:3000:rwx,d:u:2003:r,d:o::- d;"
               "chmod 777 plain; setfacl -m d:o::rw plain"),
        (BOB, "echo more >>f"), (EVE, "cat f"), (BOB, "setfacl -m u:2003:r f"),
        (ANN, "chmod g-w f"), (BOB, "echo masked >>f"), (BOB, "cat f"),
        (ANN, "setfacl -m u:2003:r f"), (EVE, "cat f"), (ANN, "setfacl -b f"), (EVE, "cat f"),
        (ANN, "umask 077; echo new >d/f; mkdir -p d/a/b; echo new >d/a/b/f; mkfifo d/p"),
        (ANN, "umask 077; ln -s f d/l; touch plain/f; mkdir plain/d"),
        (BOB, "echo more >>d/a/b/f"), (EVE, "cat d/f"), (EVE, "echo more >>d/f"), (EVE, "ls d/a"),
        (ANN, "setfacl -k d/a; touch d/a/after; mv plain/f d/moved"),
        (ROOT, "setfacl -m d:u:2003:rwx d"), (ANN, "getfacl -Rn d/a/b d/f d/moved plain"),
    ],
    "sticky": [
        (ROOT, "mkdir -m 1777 tmp anns; chown 2001 anns; touch tmp/old; chmod 666 tmp/old"),
        (BOB, "umask 0; touch tmp/f anns/f anns/g; mkdir tmp/d"), (EVE, "touch tmp/e"),
        (EVE, "rm tmp/old"), (EVE, "rm tmp/f"), (EVE, "mv tmp/f tmp/g"), (EVE, "mv tmp/e tmp/f"),
        (EVE, "rmdir tmp/d"), (EVE, "setfattr -n user.x tmp"), (EVE, "rm anns/f"),
        (ANN, "rm anns/f"), (BOB, "mv tmp/f tmp/g"), (ROOT, "rm anns/g"),
    ],
    "setgid directories": [
        (ROOT, "mkdir d; chgrp 3000 d; chmod 2777 d"),
        *((user, f"cd d; touch f{user.uid} g{user.uid} a{user.uid}; mkdir -p d{user.uid}/inner;"
                 f"ln -s x l{user.uid}; chmod 2755 g{user.uid}; setfacl -m u:5:r d{user.uid};"
                 f"perl -e 'sysopen F, \"s{user.uid}\", 65, 02755; sysopen F, \"t{user.uid}\", 65,"
                 " 02644'") for user in (ANN, EVE)),
    ],
    "set-id bits": [
        (ROOT, "for m in 4777 2777 6777 2767 6767; do"
               "  for f in write cut allocate chown chgrp root own; do"
               "    echo old >$f$m; chown 2001:3000 $f$m; chmod $m $f$m; done; done"),
        (EVE, "for f in write*; do echo more >>$f; done"), (EVE, "truncate -s 1 cut*"),
        (EVE, "for f in allocate*; do fallocate -l 9 $f; done"),
        (ANN, "for f in own*; do echo more >>$f; done"), (ANN, "chgrp 2001 chgrp*"),
        (ROOT, "echo old >foreign; chown 2003:3000 foreign; chmod 2666 foreign"),
        (EVE, "touch foreign; stat -c %a foreign; chgrp 2003 foreign"),
        (ROOT, "chown 2002 chown*"), (ROOT, "for f in root*; do echo more >>$f; done"),
        (ROOT, "echo new >new; chown 2001:3000 new; chmod 6755 new"),
    ],
    "capabilities": [
        (ROOT, "for f in write cut chown root kept; do echo old >$f; chmod 777 $f;"
               "setcap cap_net_raw+p $f; done"),
        (EVE, "echo more >>write"), (EVE, "truncate -s 1 cut"), (EVE, "setcap -r kept"),
        (ROOT, "chown 2001 chown"), (ROOT, "echo more >>root"), (ROOT, "mv kept moved"),
        (ROOT, "echo new >new; chown 2001 new; setcap cap_net_raw+p new"), (EVE, "getcap *"),
    ],
    "trusted xattrs": [
        (ROOT, "touch f; chown 2001 f; setfattr -n trusted.old -v 1 f; setfattr -n user.x f"),
        (ROOT, "setfattr -n trusted.new -v 2 f"), (ANN, "getfattr -m - f"),
        (ANN, "getfattr -n trusted.old f"), (ANN, "setfattr -n trusted.mine f"),
        (ANN, "setfattr -x trusted.new f"), (ANN, "setfattr -n security.mine f"),
        (ROOT, "getfattr -d -m - f"),
    ],
    "immutable": [
        (ROOT, "mkdir d; echo old | tee f d/f >other; chattr +i f d"),
        *((ROOT, command) for command in (
            "rm f", "mv f g", "mv other f", "ln f g", "chmod 600 f", "chown 1 f", "touch -c f",
            "setfattr -n user.x f", "truncate -s 0 f", "mkdir d/new", "rm d/f", "mv other d",
            "mv d/f g", "mv d e", "echo more >>d/f", "cat f")),
    ],
}

# Only the disk can say what these allow, so they wake it.
APPEND_ONLY = [
    (ROOT, "mkdir d; echo old | tee f d/f >other; chattr +a f d"),
    *((ROOT, command) for command in (
        "echo more >>f", "true >f", "rm f", "mv f g", "mv other f", "ln f g", "chmod 600 f",
        "setfattr -n user.x f", "echo new >d/new", "rm d/f", "mv d/f g", "cat f")),
]


@pytest.fixture(params=["back", "through"])
def write(request):
    return request.param


def play(root, script):
    results = [run("sh", "-c", command, user=user, cwd=root, status=None)
               for user, command in script]
    # Which call fails is no concern, only why.
    return [(user.uid, command, result.returncode != 0, result.stdout,
             re.findall(r": ([^:\n]*)$", result.stderr, re.MULTILINE))
            for (user, command), result in zip(script, results)]


def compare_with_ext4(rig, script, write, stays_asleep):
    (_, preparation), *steps = script
    for root in (rig.source, rig.reference):
        run("sh", "-ec", preparation, cwd=root)
    mount = rig.mount(allow_other=True, suid=True, dev=True, write=write)
    mount.settle(".")
    expected = play(rig.reference, steps)
    tree = snapshot(rig.reference, exact_times=False)
    with rig.asleep(mount) if stays_asleep else contextlib.nullcontext():
        for outcome, on_ext4 in zip(play(mount.path, steps), expected):
            assert outcome == on_ext4
        assert_same(snapshot(mount.path, exact_times=False), tree, "the mount")
    mount.flush()
    assert_same(snapshot(rig.source, exact_times=False), tree, "SOURCE")


@pytest.mark.parametrize("name", SCRIPTS)
def test_as_on_ext4(rig, name, write):
    compare_with_ext4(rig, SCRIPTS[name], write, stays_asleep=write == "back")


def test_append_only_as_on_ext4(rig, write):
    compare_with_ext4(rig, APPEND_ONLY, write, stays_asleep=False)


@pytest.mark.parametrize("flag", ["+i", "+a"])
def test_a_protected_file_can_be_opened_but_not_overwritten(rig, flag, write):
    plant(rig.source, {"file": "old"})
    run("chattr", flag, rig.source / "file")
    mount = rig.mount(write=write)
    with opened(mount.path / "file") as fd, fails_with(errno.EPERM):
        os.pwrite(fd, b"new", 0)
    mount.flush()
    assert (mount.path / "file").read_text() == (rig.source / "file").read_text() == "old"


def test_reserved_blocks_are_for_root(rig, write):
    def fill_up(path):
        with fails_with(errno.ENOSPC):
            for index in range(64):
                append(path, noise(index, MIB))

    rig.disk_size = 32 * MIB
    rig.source.chmod(0o777)
    rig.disk.unmount()
    run("tune2fs", "-m", 40, rig.disk.device)
    rig.disk.mount()
    mount = rig.mount(allow_other=True, write=write)
    available = os.statvfs(rig.source).f_bavail * 4096
    in_child(fill_up, mount.path / "eve", user=EVE)
    assert available - 2 * MIB < (mount.path / "eve").stat().st_size < available + MIB
    append(mount.path / "root", noise("root", 4 * MIB))
    with fails_with(errno.ENOSPC):
        in_child(write_at, mount.path / "eve", available + MIB, bytes(MIB), user=EVE)
    mount.flush()


def test_cache_and_state_are_private(rig):
    fill(rig.source / "dir", 2, MIB)
    mask = os.umask(0)
    try:
        mount = rig.mount(allow_other=True, state=rig.state / "new")
    finally:
        os.umask(mask)
    mount.settle(".")
    append(mount.path / "pending", b"secret", sync=True)
    paths = [*rig.cache.rglob("*"), *rig.state.rglob("*")]
    assert paths
    assert [path for path in paths if stat.S_IMODE(path.lstat().st_mode) & 0o077] == []


def test_others_cannot_steer_the_mount_or_see_its_paths(rig):
    plant(rig.source, {"private/secret": "old"})
    (rig.source / "private").chmod(0o700)
    rig.hand_to(ROOT)
    mount = rig.mount(allow_other=True)
    mount.settle(".")
    (mount.path / "private/secret").write_text("ours")
    for command in ("flush", "sleep", "warm"):
        assert "only root or" in mount.exces(command, mount.path, user=EVE, status=1).stderr
    assert mount.status()["pending_changes"] > 0
    with stopped(mount):
        (rig.source / "private/secret").write_text("theirs")
    mount.flush()
    for flags in ([], ["--json"]):
        assert "secret" in mount.exces("status", *flags, mount.path).stdout
        assert "secret" not in mount.exces("status", *flags, mount.path, user=EVE).stdout


def test_the_owner_and_root_can_steer_a_users_mount(rig):
    rig.hand_to(NOBODY)
    mount = rig.mount(user=NOBODY)
    for command in ("flush", "sleep", "warm"):
        mount.exces(command, mount.path)
        mount.exces(command, mount.path, user=EVE, status=1)
    mount.exces("flush", mount.path, user=None)
