"""Reaching into a cache directory, to damage it as flash would."""

import hashlib
import os

from .files import append, opened


def inner(rig):
    return rig.cache / "exces-cache"


def journal_files(rig):
    return sorted((inner(rig) / "journal").glob("[0-9]*"))


def flip_bit(path, offset):
    with opened(path) as fd:
        os.pwrite(fd, bytes([os.pread(fd, 1, offset)[0] ^ 0x10]), offset)


def flip_bit_in(paths, content, skip=0):
    """Damages the first place in `paths` that holds `content`, `skip` bytes further on."""
    for path in paths:
        offset = path.read_bytes().find(content)
        if offset >= 0:
            return flip_bit(path, offset + skip)
    raise AssertionError(f"{content[:20]!r} is in none of {paths}")


def digest_tree(root):
    return {str(path): hashlib.sha1(path.read_bytes()).digest()
            for path in root.rglob("*") if path.is_file()}


def crash_after_sync(mount):
    """Kills the daemon with all of its journal known to be durable."""
    for _ in range(2):
        append(mount.path / "last", b"line\n", sync=True)
    mount.kill()
