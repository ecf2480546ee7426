"""What random 4 KiB writes do to the flash, by its block counters."""

import math

from harness.files import KIB, MIB

from . import workloads
from .contenders import Exces
from .race import print_heading, print_row
from ..energy import SECTOR, stat_path

FILE_SIZE = 512 * MIB
OFFSETS = workloads.random_offsets(FILE_SIZE, 10000)
ROWS = {"wear": {"one fsync": math.inf, "an fsync every 64": 64, "an fsync each": 1}}


def writes_to(volume):
    """Requests and bytes."""
    fields = stat_path(volume).read_text().split()
    return int(fields[4]), int(fields[6]) * SECTOR


def cost_of(contender, path, sync_every):
    contender.settle()
    before = writes_to(contender.rig.flash)
    workloads.write_blocks(path, OFFSETS, sync_every)
    contender.sync_devices()
    requests, written = (now - then for now, then in zip(writes_to(contender.rig.flash), before))
    return f"{written / len(OFFSETS) / workloads.BLOCK:.2f}", f"{written / requests / KIB:.0f}"


def measure(names, arguments):
    with Exces() as exces:
        plain = exces.rig.flash.path / "file"
        for path in (plain, exces.rig.source / "file"):
            workloads.write_file(path, FILE_SIZE)
        exces.start()
        print_heading("10,000 random 4 KiB writes", "exces: flash bytes a byte", "KiB a request",
                      "ext4 on the flash: bytes a byte", "KiB a request")
        for title, sync_every in ROWS["wear"].items():
            print_row(title, *cost_of(exces, exces.root / "file", sync_every),
                      *cost_of(exces, plain, sync_every))
