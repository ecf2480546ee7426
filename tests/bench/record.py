"""Records the traces in tests/traces from real programs on real mounts. Needs root.

The programs are real; the pauses between them, which stand for a user, are scripted.
"""

import argparse
import contextlib
import gzip
import os
import random
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from harness import namespace, processes  # noqa: E402
from harness.processes import CHECKOUT, run  # noqa: E402
from harness.rig import Rig  # noqa: E402

PAUSE = 40


class Build:
    """git, grep, make and gcc on this project: a search, then three rounds of edit and build."""

    def fill(self, root):
        run("git", "clone", "--depth=1", f"file://{CHECKOUT}", root / "exces")
        run("autoreconf", "-i", cwd=root / "exces")
        run("./configure", "CFLAGS=-O0 -g", cwd=root / "exces")
        run("make", "built-sources", cwd=root / "exces")

    def steps(self, root):
        tree = root / "exces"
        yield run("grep", "-rn", "policy", "src", "docs", cwd=tree)
        for edited in ("src/policy/auto.c", "src/base/extent.h", "src/cli/sim.c"):
            run("sed", "-i", "$a /* edited */", edited, cwd=tree)
            yield run("make", "exces", cwd=tree)
            yield run("git", "commit", "-qam", "Edit", cwd=tree)


class Backup:
    """sqlite3 queries and updates a database, while rsync twice copies a tree of headers away."""

    def fill(self, root):
        shutil.copytree("/usr/include/linux", root / "headers")
        run("sqlite3", root / "library.db",
            "CREATE TABLE items (id INTEGER PRIMARY KEY, plays, cover);"
            "INSERT INTO items SELECT value, 0, randomblob(4000) FROM generate_series(1, 20000)")

    def steps(self, root):
        chance = random.Random(1)
        for turn in range(8):
            for _ in range(25):
                item = int(20000 ** chance.random())
                run("sqlite3", root / "library.db",
                    f"UPDATE items SET plays = plays + length(cover) WHERE id = {item}")
                time.sleep(0.2)
            if turn in (1, 6):
                run("rsync", "-ac", root / "headers", root.parent / "copy")
            yield


class Music:
    """ffmpeg plays three of an album's five FLAC tracks in real time."""

    def fill(self, root):
        for track in range(1, 6):
            run("ffmpeg", "-f", "lavfi", "-i", f"anoisesrc=d=100:c=pink:seed={track}", "-ac", "2",
                "-ar", "44100", "-sample_fmt", "s16", root / f"{track}.flac")

    def steps(self, root):
        for track in range(1, 4):
            run("ffmpeg", "-re", "-i", root / f"{track}.flac", "-f", "null", "-")
        yield


SESSIONS = {"build": Build(), "backup": Backup(), "music": Music()}


def record(name, rig, mount):
    mount.start()
    for _ in SESSIONS[name].steps(mount.path):
        time.sleep(PAUSE)
        # As on a machine that has other uses for its memory.
        mount.forget()
    mount.unmount()
    header, lines = (rig.path / "trace").read_text().split("\n", 1)
    text = f"{header}\n# {SESSIONS[name].__doc__}\n{lines}"
    (CHECKOUT / "tests" / "traces" / f"{name}.trace.gz").write_bytes(
        gzip.compress(text.encode(), mtime=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--session", action="append", choices=SESSIONS, help="default: all")
    names = parser.parse_args().session or SESSIONS
    if os.geteuid() != 0:
        parser.error("it makes loop devices and needs root")
    processes.set_environment()
    namespace.enter()

    with contextlib.ExitStack() as cleanup:
        jobs = []
        for name in names:
            rig = Rig()
            cleanup.callback(rig.close, judge=False)
            SESSIONS[name].fill(rig.source)
            rig.disk.remount()
            jobs.append((name, rig, rig.prepare(trace=rig.path / "trace", profile="hitachi-dk23da",
                                                spindown=20)))
        with ThreadPoolExecutor() as pool:
            for job in [pool.submit(record, *job) for job in jobs]:
                job.result()


if __name__ == "__main__":
    main()
