"""EXCES beside bare ext4 and the FUSE peers, on devices as fast as RAM."""

import contextlib

from harness.files import MIB

from . import workloads
from .contenders import PEERS, Bare, Exces
from .race import Row, print_heading, print_row, race

BIG = 512 * MIB
OFFSETS = workloads.random_offsets(BIG, 20000)


def write_and_sync(contender):
    size = workloads.write_file(contender.root / "out/file", 256 * MIB)
    contender.sync_devices()  # rclone ignores fsync
    return size


def grep(contender):
    return workloads.grep(contender.root / "headers")


ROWS = {
    "read": Row("read 512 MiB", lambda it: workloads.read_file(it.root / "big"), "big"),
    "random": Row("20,000 random 4 KiB reads",
                  lambda it: workloads.read_blocks(it.root / "big", OFFSETS), "big"),
    "grep": Row("`grep -r` over a header tree", grep, "headers"),
    "regrep": Row("the same, a second time", grep, "headers", runs_before=1),
    "hot": Row("the same, hot", grep, "headers", runs_before=2),
    "find": Row("`find -ls`", lambda it: workloads.find(it.root / "headers"), "headers"),
    "write": Row("write 256 MiB and fsync", write_and_sync, writes=True),
    "untar": Row("untar a header tree",
                 lambda it: workloads.untar(it.rig.path / "headers.tar", it.root / "out"),
                 writes=True),
    "postmark": Row("PostMark, 10,000 transactions",
                    lambda it: workloads.postmark(it.root / "out", it.rig.path / "postmark"),
                    writes=True),
}


def prepare(contender, needs, archive):
    source = contender.rig.source
    (source / "out").mkdir()
    (contender.rig.path / "headers.tar").symlink_to(archive)
    if "big" in needs:
        workloads.write_file(source / "big", BIG)
    if "headers" in needs:
        workloads.untar(archive, source)
    contender.start()
    for name in needs:
        contender.warm(name)
    contender.sync_devices()


def measure(names, arguments):
    peers = [peer for peer in PEERS if peer.name not in arguments.without]
    with contextlib.ExitStack() as cleanup:
        contenders = [cleanup.enter_context(kind()) for kind in (Bare, Exces, *peers)]
        archive = contenders[0].rig.path / "packed.tar"
        workloads.pack_headers(archive)
        for contender in contenders:
            prepare(contender, {ROWS[name].needs for name in names} - {None}, archive)

        print_heading("row", "ext4, ms", *(it.name for it in contenders[1:]),
                      "exces / fastest peer")
        for name in names:
            bare, ours, *others = race(ROWS[name], contenders, arguments.rounds).values()
            print_row(ROWS[name].title, f"{bare * 1000:.0f}",
                      *(f"{seconds / bare:.2f}" for seconds in (ours, *others)),
                      f"{ours / min(others):.2f}" if others else "")
