"""Changing SOURCE behind a mount, and waiting for the mount to show it."""

import contextlib
import mmap
import os
import re
import signal
from pathlib import Path

from .files import opened, write_at
from .processes import run, thread_states
from .tree import assert_same, snapshot
from .waiting import wait_until

CONFLICT_SUFFIX = re.compile(r"\.exces-conflict-[0-9a-f]{8}")

_NO_WATCHES = """
#include <errno.h>

int inotify_add_watch(int inotify, const char *path, unsigned mask)
{
    errno = ENOSPC;
    return -1;
}
"""


def plant(root, files):
    """Makes a tree from {path: text}; a path that ends in a slash is a directory."""
    for name, text in files.items():
        if name.endswith("/"):
            (root / name).mkdir(parents=True, exist_ok=True)
        else:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)


def edit_in_disguise(path, data):
    """Leaves the size and the mtime as they were."""
    before = path.stat()
    # The ctime is the only trace, and may come from a clock that ticks slowly.
    while path.stat().st_ctime_ns == before.st_ctime_ns:
        write_at(path, 0, data)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


def eventually(check):
    """Repeats `check` until it stops raising; a tree may be caught in the middle of a change."""
    failures = []

    def passes():
        try:
            check()
        except (AssertionError, OSError) as error:
            failures[:] = [error]
            return False
        return True

    try:
        wait_until(passes, "the mount catches up", interval=0.02)
    except AssertionError as timeout:
        raise failures[0] from timeout


def assert_catches_up(mount):
    """Also leaves every name, attribute and page of the mount in the kernel's caches."""
    eventually(lambda: assert_same(snapshot(mount.path), snapshot(mount.source), "the mount"))


@contextlib.contextmanager
def stopped(mount):
    """The daemon learns of what the block does only when all of it is done."""
    os.kill(mount.pid, signal.SIGSTOP)
    try:
        wait_until(lambda: all(state == "T" for _, state, _ in thread_states(mount.pid)),
                   "the daemon has stopped", interval=0.002)
        yield
    finally:
        os.kill(mount.pid, signal.SIGCONT)


@contextlib.contextmanager
def pinned(path):
    """Maps a file's pages, which then leave the kernel's cache only if they are invalidated.

    Yields a function that says whether all are still mapped.
    """
    def is_resident():
        mapping = Path("/proc/self/smaps").read_text().partition(f" {path}\n")[2]
        return re.search(r"Size: +(\d+)", mapping)[1] == re.search(r"Rss: +(\d+)", mapping)[1]

    with opened(path, os.O_RDONLY) as fd, mmap.mmap(fd, 0, prot=mmap.PROT_READ) as pages:
        pages[::mmap.PAGESIZE]
        yield is_resident


def without_watches(directory):
    """An environment in which the limit on inotify watches seems to have been reached."""
    (directory / "shim.c").write_text(_NO_WATCHES)
    run("cc", "-shared", "-fPIC", "-o", "shim.so", "shim.c", cwd=directory)
    return {"LD_PRELOAD": str(directory / "shim.so"),
            "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
