"""docs/recipes.md, with the programs that it names. `make check-recipes` runs this."""

import contextlib
import json
import os
import shutil
import socket
import sqlite3
import subprocess
import urllib.request
import wave

import pytest

from harness import syscalls
from harness.files import MIB, assert_holds, noise
from harness.hints import plant
from harness.processes import NOBODY, run
from harness.stick import Stick
from harness.waiting import wait_until

PORT = 8200


def is_listening():
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", PORT)) == 0


def record(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with wave.open(str(path), "wb") as song:
        song.setparams((2, 2, 44100, 0, "NONE", ""))
        song.writeframes(noise(path.name, 8 * MIB))
    return path.read_bytes()


def test_a_media_server(rig, recipe, serving):
    favourite = record(rig.source / "music/favourites/loved.wav")
    other = record(rig.source / "music/other.wav")
    mount = rig.mount(config=recipe("A media server"), ram_size=0)
    database, settings = rig.directory("minidlna"), rig.path / "minidlna.conf"
    os.chown(database, NOBODY.uid, NOBODY.gid)
    settings.write_text(f"media_dir={mount.path}\ndb_dir={database}\nlog_dir={database}\n"
                        f"network_interface=lo\nport={PORT}\nuser=nobody\n")
    log = rig.path / "server.log"

    @contextlib.contextmanager
    def minidlna(flag, last_words):
        with serving("minidlnad", "-d", flag, "-f", settings, "-P", database / "pid"):
            wait_until(lambda: last_words in log.read_text(errors="replace"), "it has scanned")
            wait_until(is_listening, "it listens")
            yield

    def play(name, length):
        with contextlib.closing(sqlite3.connect(database / "files.db")) as index:
            [(number,)] = index.execute("SELECT id FROM details WHERE path LIKE ?", [f"%/{name}"])
        request = urllib.request.Request(f"http://127.0.0.1:{PORT}/MediaItems/{number}.wav",
                                         headers={"Range": f"bytes=0-{length - 1}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return reply.read()

    with minidlna("-R", "finished"):
        pass
    mount.exces("warm", "--heads", mount.path)
    mount.settle()
    assert mount.status()["cached_bytes"] < len(favourite) + len(other)
    with rig.asleep(mount), minidlna("-r", "Rescan completed"):
        assert play("loved.wav", len(favourite)) == favourite
        assert play("other.wav", 65536) == other[:65536]


def test_a_laptop(rig, recipe):
    plant(rig.source, "projects/current/notes", "machine.qcow2")
    rig.hand_to(NOBODY)
    card = Stick(rig).insert()
    run("chown", "-R", f"{NOBODY.uid}:{NOBODY.gid}", card.path, rig.source)
    file = recipe("A laptop", paths={"/home/me/archive": rig.source})
    mount = rig.prepare(at=rig.source, user=NOBODY, cache=None, config=None)
    mount.source, mount.env = None, {"XDG_CONFIG_HOME": file.parent}
    mount.exces("enroll", "--state", rig.state, card.path, rig.source)
    rig.disk.remount()
    mount.start()
    wait_until(lambda: mount.status()["pinned_bytes"], "the project is on the card")
    mount.settle()
    with rig.disk.untouched():
        edit = "cd projects/current; cat notes >a.part; echo more >>a.part; mv a.part notes"
        run("sh", "-ec", f'cd "$0"; {edit}', mount.path, user=NOBODY)
    assert mount.disk_status()["profile"] == "hitachi-dk23da"
    mount.exces("eject", mount.path)
    card.take_out()
    assert run("cat", mount.path / "machine.qcow2", user=NOBODY).stdout == "data"
    mount.unmount()
    assert_holds(rig.source / "projects/current/notes", b"datamore\n")


def test_a_samba_share(rig, recipe, serving):
    plant(rig.source, "papers/cached", "films/uncached")
    run("chown", "-R", f"{NOBODY.uid}:{NOBODY.gid}", rig.source)
    mount = rig.mount(config=recipe("A Samba share"))
    home, settings = rig.directory("samba"), rig.path / "smb.conf"
    places = ["private dir", "lock directory", "state directory", "cache directory",
              "pid directory", "ncalrpc dir"]
    settings.write_text(
        "[global]\n" + "".join(f"{place} = {home}\n" for place in places) +
        f"log file = {home}/log\ninterfaces = 127.0.0.1\nbind interfaces only = yes\n"
        f"smb ports = {PORT}\ndisable netbios = yes\nload printers = no\nmap to guest = bad user\n"
        f"[media]\npath = {mount.path}\nread only = no\nguest ok = yes\n")
    (home / "upload").write_bytes(noise("upload", 4 * MIB))

    def client(commands, **keywords):
        return run("smbclient", "-s", settings, "-p", PORT, "-N", "//127.0.0.1/media", "-c",
                   commands, cwd=home, **keywords).stdout

    with serving("smbd", "--foreground", "--no-process-group", "--debug-stdout", "-s", settings):
        wait_until(is_listening, "smbd listens")
        mount.settle("papers")
        with rig.asleep(mount):
            listing = client("recurse; ls")
            assert "uncached" in listing and "blocks available" in listing
            assert "NO_SUCH_FILE" in client("ls Desktop.ini", status=1)
            client("mkdir new; put upload new/a; rename new/a new/b; setmode new/b +h")
            assert "attributes: HA" in client("allinfo new/b")
            client("get papers/cached download")
    assert_holds(home / "download", b"data")
    mount.flush()
    assert_holds(rig.source / "new/b", noise("upload", 4 * MIB))


@contextlib.contextmanager
def container(rig, bound, propagation):
    """Yields a function that runs shell commands in it, as a user other than root."""
    bundle = rig.directory("bundle")
    (bundle / "rootfs/bin").mkdir(parents=True)
    shutil.copy("/bin/busybox", bundle / "rootfs/bin")
    run("chroot", bundle / "rootfs", "/bin/busybox", "--install", "-s", "/bin")
    (bundle / "config.json").write_text(json.dumps({
        "ociVersion": "1.0.2", "root": {"path": "rootfs"},
        "process": {"args": ["sleep", "100"], "cwd": "/", "env": ["PATH=/bin"],
                    "user": {"uid": NOBODY.uid, "gid": NOBODY.gid}},
        "mounts": [{"destination": "/proc", "type": "proc", "source": "proc"},
                   {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"},
                   {"destination": "/data", "type": "bind", "source": str(bound),
                    "options": ["rbind", propagation]}],
        "linux": {"namespaces": [{"type": kind} for kind in ("mount", "pid", "network")],
                  **({"rootfsPropagation": "rslave"} if propagation == "rslave" else {})}}))
    runc, name = ["runc", "--root", rig.directory("runc")], rig.path.name
    # It would hold a pipe open for as long as it runs.
    with open(rig.path / "runc.log", "w") as log:
        started = subprocess.run([*runc, "run", "--detach", "--bundle", bundle, name],
                                 stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    assert started.returncode == 0, (rig.path / "runc.log").read_text()
    try:
        yield lambda script: run(*runc, "exec", name, "sh", "-ec", script).stdout
    finally:
        run(*runc, "delete", "--force", name)


@pytest.fixture
def hosted(rig, recipe):
    """A mount that is not yet started, on a shared mount as systemd leaves them."""
    plant(rig.source, "song")
    rig.source.chmod(0o777)
    media = rig.directory("media")
    run("mount", "--bind", "--make-shared", media, media)
    rig.mountpoint = rig.directory("media/hd")
    rig.disk.remount()
    return rig.prepare(config=recipe("Docker bind mounts"))


def test_a_container_with_a_slave_bind_follows_the_host(rig, hosted):
    with container(rig, hosted.path.parent, "rslave") as inside:
        hosted.start().settle(".")
        with rig.asleep(hosted):
            assert inside("cd /data/hd; cp song copy; ls; cat copy") == "copy\nsong\ndata"
        hosted.unmount()
        assert inside("ls /data/hd") == ""
        assert_holds(rig.source / "copy", b"data")
        hosted.start()
        assert inside("ls /data/hd") == "copy\nsong\n"


def test_a_container_with_a_private_bind_misses_a_later_mount(rig, hosted):
    with container(rig, hosted.path, "rprivate") as inside:
        hosted.start()
        assert inside("ls /data") == ""


def test_a_container_with_a_private_bind_keeps_the_daemon(rig, hosted):
    hosted.start()
    with container(rig, hosted.path, "rprivate") as inside:
        syscalls.umount(hosted.path)
        assert inside("cp /data/song /data/copy; cat /data/copy") == "data"
        assert "in use" in rig.prepare().try_start()
    hosted.expect_exit(0)
    assert_holds(rig.source / "copy", b"data")


@pytest.fixture
def disks(rig):
    rig.directory("disks")
    volumes = [rig.volume(f"disks/{number}", 128 * MIB) for number in (1, 2)]
    for volume in volumes:
        volume.image.rename(rig.path / volume.image.name)
        plant(volume.path, f"films/{volume.path.name}.mkv")
        volume.remount()
    return volumes


@contextlib.contextmanager
def pooled(branches, pool):
    run("mergerfs", "-o", "allow_other,use_ino,minfreespace=1M", f"{branches}/*", pool)
    try:
        yield
    finally:
        syscalls.umount(pool, syscalls.MNT_DETACH)


def browse(top):
    assert "2.mkv" in run("ls", "-lR", top / "films").stdout
    run("df", top)


def test_beneath_a_mergerfs_pool(rig, recipe, disks):
    top, pool = rig.path / "disks", rig.directory("pool")
    file = recipe("A mergerfs pool", 0, {"/mnt/cached": rig.mountpoint, "/mnt/disks": top})
    mount = rig.prepare(source=top, config=file).start()
    mount.settle()
    with pooled(mount.path, pool):
        with disks[0].untouched(), disks[1].untouched():
            browse(pool)
            (pool / "films/new").write_bytes(b"new")
            (pool / "films/2.mkv").rename(pool / "films/two.mkv")
        with disks[0].untouched():
            assert_holds(pool / "films/two.mkv", b"data")
    mount.flush()
    assert [path.read_bytes() for disk in disks for path in disk.path.glob("films/new")] == [b"new"]
    assert_holds(disks[1].path / "films/two.mkv", b"data")


def test_over_a_mergerfs_pool(rig, recipe, disks):
    pool = rig.directory("pool")
    file = recipe("A mergerfs pool", 1, {"/media/hd": rig.mountpoint, "/mnt/pool": pool,
                                         "/dev/sdb": disks[0].device, "/dev/sdc": disks[1].device})
    mount = rig.prepare(source=pool, config=file)
    with pooled(rig.path / "disks", pool):
        mount.start().settle("films/1.mkv")
        assert mount.status()["write_mode"] == "through"
        with disks[0].untouched(), disks[1].untouched():
            browse(mount.path)
            assert_holds(mount.path / "films/1.mkv", b"data")
        (mount.path / "shows/one").mkdir(parents=True)
        (mount.path / "shows/one").chmod(0o777)
        run("touch", mount.path / "shows/one/theirs", user=NOBODY)
        run("mv", mount.path / "films/1.mkv", mount.path / "shows/one")
        (mount.path / "shows").rename(mount.path / "series")
        assert (pool / "series/one/theirs").stat().st_uid == NOBODY.uid
        mount.flush()
        for disk in disks:
            disk.cut_power()
        assert mount.status()["conflicts"] == []
        mount.kill()
    for disk in disks:
        disk.remount()
    assert [path.read_bytes() for disk in disks
            for path in disk.path.glob("series/one/1.mkv")] == [b"data"]
