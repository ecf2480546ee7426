"""The speed benchmark. Needs root. docs/performance.md explains its tables."""

import argparse
import os
import platform
import signal
import sys
from pathlib import Path

from harness import namespace, processes

from . import latency, peers, throttled, wear
from .contenders import PEERS

TABLES = [peers, throttled, wear, latency]


def describe_machine():
    model = next((line.split(":")[1].strip() for line in Path("/proc/cpuinfo").open()
                  if line.startswith("model name")), platform.machine())
    return f"{os.cpu_count()} x {model}, Linux {platform.release()}, load {os.getloadavg()[0]:.1f}"


def main():
    known = [name for table in TABLES for name in table.ROWS]
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW",
                        help=f"of {', '.join(known)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5, help="to take the median of (default: 5)")
    parser.add_argument("--without", action="append", default=[],
                        choices=[peer.name for peer in PEERS], help="leave a peer out")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(known):
        parser.error(f"no row is called {', '.join(sorted(unknown))}; see --help")
    if arguments.rounds < 1:
        parser.error("--rounds must be 1 or more")
    if os.geteuid() != 0:
        parser.error("it makes loop devices and needs root: use make bench")
    # Throttles are lifted on the way out.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(1))
    processes.set_environment()
    del os.environ["G_SLICE"]
    namespace.enter()

    print(describe_machine())
    for table in TABLES:
        if names := [name for name in table.ROWS if name in (arguments.rows or known)]:
            table.measure(names, arguments)


main()
