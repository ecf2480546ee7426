"""exces why, and the history behind it."""

import errno
import json
import os
import re
import shutil
import subprocess
import time

import pytest

from harness import control
from harness.cache_files import flip_bit
from harness.files import KIB, MIB, append, fill, noise
from harness.history import decoded, history_file, history_image, spell, wakes, why
from harness.names import HOSTILE, HOSTILE_SHOWN, printable
from harness.processes import NOBODY, User, command_line, in_child, run
from harness.volume import Volume, drop_kernel_caches
from harness.waiting import in_background, wait_until

ANN = User(2001, 2001)
EVE = User(2003, 2003)


def wake_by(mount, *command, **keywords):
    mount.sleep()
    run(*command, cwd=mount.path, **keywords)


def test_sha1sum_and_its_file_are_named_and_the_remedy_works(rig):
    (rig.source / "dir").mkdir()
    (rig.source / "dir" / HOSTILE).write_bytes(noise("file", MIB))
    mount = rig.mount(at=rig.directory("mount's point"))
    mount.settle()
    assert mount.exces("why", mount.path).stdout.startswith("No spin-up since 20")
    began = time.time()
    wake_by(mount, "sha1sum", f"dir/{HOSTILE}")
    mount.sleep()

    with rig.asleep(mount):
        text = printable(mount.exces("why", mount.path).stdout)
        answer = why(mount)
    row = text.splitlines()[1]
    assert " data miss " in row and " sha1sum[" in row and rig.disk.device.name in row
    assert row.endswith(f"a read: {mount.path}/dir/{HOSTILE_SHOWN}")
    [wake] = answer["wakes"]
    assert (wake["cause"], wake["process"], wake["uid"]) == ("data_miss", "sha1sum", 0)
    assert (decoded(wake["path"]), wake["device"]) == (f"dir/{HOSTILE}", rig.disk.device.name)
    assert began - 1 < wake["unix_seconds"] < time.time() + 1 and wake["asleep_seconds"] > 0
    assert f"    $ {wake['command']}\n" in text and "1 spin-up by sha1sum: data miss" in text

    run("bash", "-c", wake["command"], env={"PATH": f"{mount.programs}:{os.environ['PATH']}"})
    assert mount.exces("pin", "--list", mount.path).stdout == f"dir/{HOSTILE_SHOWN}\n"
    mount.sleep()
    with rig.asleep(mount):
        run("sha1sum", mount.path / "dir" / HOSTILE)


def test_offenders_are_ranked_and_a_directory_is_pinned_for_its_files(rig):
    fill(rig.source / "music/album", 4, KIB)
    fill(rig.source / "music/albums", 1, KIB)
    fill(rig.source / "other", 2, KIB)
    program = shutil.copy("/bin/cat", rig.path / "odd\n\x1b\udcff")
    mount = rig.mount()
    mount.settle()
    wake_by(mount, program, "other/0")
    for name in ("album/0", "albums/0", "album/1", "album/2"):
        wake_by(mount, "cat", f"music/{name}")
    mount.sleep()
    in_background((mount.path / "other/1").read_bytes).result()

    answer = why(mount)
    worst = answer["offenders"][0]
    assert (worst["process"], worst["count"], len(worst["paths"])) == ("cat", 4, 4)
    assert worst["command"] == f"exces pin {mount.path}/music"
    assert decoded(answer["wakes"][0]["process"]) == program.name
    assert answer["wakes"][-1]["pid"] == os.getpid(), "a thread stands for its process"
    assert "by odd\\x0a\\x1b\\xff: data miss" in printable(mount.exces("why", mount.path).stdout)


def test_each_kind_of_change_and_command_has_its_cause(rig):
    fill(rig.source / "dir", 1, KIB)
    (rig.source / "film.iso").write_text("data")
    mount = rig.mount(cache_size="16M", exclude="*.iso")
    mount.settle()
    wake_by(mount, "cat", "film.iso")
    wake_by(mount, mount.programs / "exces", "warm", "dir")
    wake_by(mount, "touch", "new")
    mount.flush()
    wake_by(mount, "ln", "-s", "x" * 2000, "link")
    wake_by(mount, "touch", "new")
    mount.exces("eject", mount.path)
    wake_by(mount, "mkdir", "dir/made")
    assert wakes(mount, "cause", "operation", "process", "path") == [
        ("excluded", "a read", "cat", "film.iso"),
        ("command", "exces warm", None, "dir"), ("command", "exces flush", None, None),
        ("disk_decides", "a new file", "ln", "."), ("flash", "a drain", None, None),
        ("write_through", "a new file", "mkdir", "dir")]


def test_a_full_journal_and_the_age_limit_are_told_apart(rig):
    mount = rig.mount(cache_size="16M")
    mount.settle()
    # Slowly enough not to count as bulk.
    while mount.disk_status()["state"] == "asleep":
        append(mount.path / "log", noise("log", 256 * KIB))
        time.sleep(0.05)
    wait_until(lambda: wakes(mount), "the wake is recorded")
    assert wakes(mount, "cause", "operation", "path") == [("journal_full", "a write", "log")]
    assert why(mount)["wakes"][0]["pid"] == os.getpid()

    mount.options["max_dirty_age"] = 0.2
    mount.remount()
    wake_by(mount, "touch", "note")
    wait_until((rig.source / "note").exists, "the change is drained")
    assert wakes(mount, "cause")[1:] == [("age_limit",)]
    assert "max_dirty_age" in why(mount)["wakes"][1]["remedy"]


def test_a_spent_flash_budget_shows_in_every_command(rig):
    mount = rig.mount(flash_budget="2M")
    mount.settle()
    while not wakes(mount):
        append(mount.path / "log", noise("log", 512 * KIB), sync=True)
    mount.flush()
    wake_by(mount, "mkdir", "dir")
    assert wakes(mount, "cause", "process") == [("flash_budget", None), ("flash_budget", "mkdir")]

    def shown(*command, status=0):
        return mount.exces(*command, mount.path, status=status).stdout

    assert re.search(r"Wear +([\d.]+ MiB) written in the last 24 h of 2 MiB allowed, \1 in all",
                     shown("status"))
    metrics = dict(re.findall(r"^exces_flash_(\w+){.*} (\d+)$", shown("status", "--prometheus"),
                              re.MULTILINE))
    assert int(metrics["written_bytes_total"]) == int(metrics["written_today_bytes"]) >= 2 * MIB
    assert int(metrics["daily_budget_bytes"]) == 2 * MIB
    assert re.search(r"daily budget.*>[\d.]+ MiB of 2 MiB<", shown("report"))
    assert "against a budget of 2 MiB" in shown("doctor", status=1)


def test_a_large_copy_is_bulk(rig):
    mount = rig.mount(cache_size="16M")
    mount.settle()
    # Writing over the same bytes lets the journal be compacted, so it never fills.
    with open(mount.path / "file", "wb", buffering=0) as file:
        while not wakes(mount):
            for _ in range(16):
                os.pwrite(file.fileno(), noise("file", 256 * KIB), 0)
    assert wakes(mount, "cause", "path") == [("bulk_write", "file")]


def test_names_that_the_daemon_could_not_scan_are_a_cause(rig):
    fill(rig.source / "blind", 1, KIB)
    (rig.source / "blind").chmod(0o711)
    rig.hand_to(NOBODY)
    mount = rig.mount(user=NOBODY)
    mount.sleep()
    run("stat", mount.path / "blind/0", user=NOBODY)
    assert wakes(mount, "cause", "operation", "process", "path") == [
        ("names", "a lookup", "stat", "blind")]
    assert why(mount)["wakes"][0]["command"] == f"exces warm --names-only {mount.path}"


def test_use_from_outside_is_put_down_to_nobody(rig):
    fill(rig.source / "dir", 1, KIB)
    fill(rig.disk.path / "beside", 1, 64 * KIB)
    mount = rig.mount()
    mount.settle()
    drop_kernel_caches()
    (rig.disk.path / "beside/0").read_bytes()
    wait_until(lambda: wakes(mount), "the counters are looked at", interval=0.2)
    mount.sleep()
    (rig.source / "dir/0").unlink()
    wait_until(lambda: len(wakes(mount)) == 2, "the watcher has its news")
    assert wakes(mount, "cause", "process", "path") == [
        ("outside", None, None), ("outside", None, "dir")]
    assert why(mount)["offenders"][0]["command"] == f"exces doctor {mount.path}"


def test_the_history_outlives_an_unmount_and_a_kill(rig):
    fill(rig.source / "dir", 2, KIB)
    mount = rig.mount()
    mount.settle()
    wake_by(mount, "cat", "dir/0")
    wake_by(mount, "touch", "pending")
    mount.remount()
    wake_by(mount, "head", "dir/1")
    wait_until(lambda: b"head\0" in next(rig.state.glob("history/*[!w]")).read_bytes(),
               "the burst saves it")
    mount.kill()
    mount.start()
    assert wakes(mount, "cause", "process") == [
        ("data_miss", "cat"), ("unmount", None), ("data_miss", "head")]
    assert history_file(rig.state).stat().st_mode & 0o777 == 0o600


def test_the_oldest_spells_make_room(rig):
    fill(rig.source / "dir", 1, KIB)
    mount = rig.mount()
    mount.unmount()
    history_file(rig.state).write_bytes(history_image(
        spell(10**9 + 60 * index, 10, 50, "data_miss", "old", str(index)) for index in range(1000)))
    mount.start()
    wake_by(mount, "cat", "dir/0")
    assert wakes(mount, "path") == [(str(index),) for index in range(2, 1000)] + [("dir/0",)]


def test_a_damaged_history_starts_again_and_a_newer_one_is_left_alone(rig):
    fill(rig.source / "dir", 2, KIB)
    mount = rig.mount()
    wake_by(mount, "cat", "dir/0")
    mount.unmount()
    path = history_file(rig.state)
    flip_bit(path, 30)
    mount.start()
    assert "damaged" in mount.log and wakes(mount) == []
    mount.unmount()

    newer = b"EXCESWHY\2\0\0\0 and more"
    path.write_bytes(newer)
    mount.start()
    wake_by(mount, "cat", "dir/1")
    assert "newer release" in mount.log and wakes(mount, "path") == [("dir/1",)]
    mount.unmount()
    assert path.read_bytes() == newer


def test_keeping_it_touches_neither_a_sleeping_disk_nor_idle_flash(rig):
    fill(rig.source / "dir", 1, KIB)
    (rig.source / "more").mkdir()
    state = rig.directory(rig.disk.path / "state")
    rig.disk.remount()
    second = Volume(rig.source / "more/second", 64 * MIB, image=rig.path / "second.img")
    rig.on_close(second.destroy)
    second.mount()
    fill(second.path / "films", 2, KIB)
    mount = rig.prepare(state=state, cache=None).start()
    mount.settle()
    with rig.disk.untouched():
        wake_by(mount, "cat", "more/second/films/0")
        mount.sleep()
    wake_by(mount, "cat", "dir/0")
    mount.sleep()
    with rig.disk.untouched():
        mount.unmount()
    mount.start()
    assert wakes(mount, "device", "subdir", "path") == [
        (second.device.name, "more/second", "more/second/films/0"),
        (rig.disk.device.name, "", "dir/0")]

    stick = rig.volume("stick", 64 * MIB)
    mount.options["state"] = stick.path
    mount.remount()
    wake_by(mount, "cat", "more/second/films/1")
    mount.sleep()
    run("sync", "--file-system", stick.path)
    written = stick.traffic().sectors_written
    assert b"films/1" in history_file(stick.path).read_bytes()
    for command in ("why", "report", "status", "sleep"):
        mount.exces(command, mount.path)
    assert stick.traffic().sectors_written == written
    mount.unmount()


def test_a_user_learns_of_no_other_users_files_or_programs(rig):
    for name, owner, mode in (("ann", ANN, 0o700), ("eve", EVE, 0o700), ("blind", ANN, 0o711)):
        (rig.source / name).mkdir(mode)
        (rig.source / name / f"{name}-secret").write_text(name)
        os.chown(rig.source / name, owner.uid, owner.gid)
    (rig.source / "ann/handed-secret").write_text("handed over")
    rig.hand_to(User(0, 0))
    mount = rig.mount(allow_other=True)
    mount.settle()
    wake_by(mount, "sha1sum", "ann/ann-secret", user=ANN)
    wake_by(mount, "cat", "eve/eve-secret", user=EVE)
    wake_by(mount, "cat", "blind/blind-secret", user=EVE)
    mount.sleep()
    with open(mount.path / "ann/handed-secret") as handed:
        subprocess.run(command_line("cat", user=EVE), stdin=handed, capture_output=True, check=True)

    assert wakes(mount, "process", "path", user=EVE) == [
        (None, None), ("cat", "eve/eve-secret"), ("cat", None), ("cat", None)]
    assert [wake["uid"] for wake in why(mount, user=EVE)["wakes"]] == [None] + [EVE.uid] * 3
    assert all(path for path, in wakes(mount, "path"))
    for command in (["why"], ["why", "--json"], ["report"]):
        shown = mount.exces(*command, mount.path, user=EVE).stdout
        assert "sha1sum" not in shown and "-secret" not in shown.replace("eve-secret", "")

    mount.options["allow_other"] = None
    mount.remount()
    with pytest.raises(control.Refused) as refusal:
        control.ask(mount, "history", after="all")
    assert refusal.value.code == errno.EINVAL
    name, _ = control.address_of(mount.path)
    with pytest.raises(AssertionError, match="allow_other"):
        in_child(control.ask_at, name, "history", user=EVE)


@pytest.mark.parametrize("flags, user", [([], None), (["--json"], EVE)])
def test_follow_prints_each_wake_and_does_not_hold_up_an_unmount(rig, flags, user):
    fill(rig.source / "dir", 2, KIB)
    rig.hand_to(User(0, 0))
    mount = rig.mount(allow_other=True)
    wake_by(mount, "cat", "dir/0", user=user)
    command = command_line(mount.programs / "exces", "why", "--follow", *flags, mount.path,
                           user=user)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                          text=True) as follower:
        try:
            assert flags or follower.stdout.readline().startswith("TIME ")
            earlier = follower.stdout.readline()
            wake_by(mount, "head", "dir/1", user=user)
            later = follower.stdout.readline()
            mount.unmount()
            rest, complaint = follower.stdout.read(), follower.stderr.read()
            follower.wait()
        finally:
            follower.kill()
    assert follower.returncode == 1 and "went away" in complaint
    if flags:
        assert [json.loads(line)["path"] for line in (earlier, later)] == ["dir/0", "dir/1"]
        assert not rest
    else:
        assert " cat[" in earlier and " head[" in later
        assert rest.endswith(f"$ exces pin {mount.path}/dir/1\n")
