"""The jobs that are timed. Each returns a result that must be the same on every filesystem."""

import math
import mmap
import os
import random
import shutil
import tarfile
import time
import zlib
from pathlib import Path

from harness.files import KIB, MIB, noise, opened
from harness.processes import run

HEADERS = Path("/usr/include")
BLOCK = 4 * KIB
_CHUNK = noise("chunk", MIB)


def write_file(path, size):
    with opened(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL) as fd:
        for _ in range(size // MIB):
            assert os.write(fd, _CHUNK) == MIB
        os.fsync(fd)
        return os.fstat(fd).st_size


def read_file(path):
    buffer = bytearray(MIB)
    with open(path, "rb", buffering=0) as file:
        size = sum(iter(lambda: file.readinto(buffer), 0))
    return size, zlib.crc32(buffer)


def random_offsets(size, count):
    generator = random.Random(count)
    return [generator.randrange(size // BLOCK) * BLOCK for _ in range(count)]


def read_blocks(path, offsets):
    with opened(path, os.O_RDONLY) as fd:
        return sum(os.pread(fd, BLOCK, offset)[-1] for offset in offsets)


def time_uncached_reads(path, offsets):
    """The seconds that each takes. O_DIRECT makes every one reach the filesystem."""
    times = []
    with opened(path, os.O_RDONLY | os.O_DIRECT) as fd, mmap.mmap(-1, BLOCK) as aligned:
        for offset in offsets:
            start = time.perf_counter()
            assert os.preadv(fd, [aligned], offset) == BLOCK
            times.append(time.perf_counter() - start)
    return times


def write_blocks(path, offsets, sync_every=math.inf):
    with opened(path, os.O_WRONLY) as fd:
        for count, offset in enumerate(offsets, 1):
            assert os.pwrite(fd, _CHUNK[:BLOCK], offset) == BLOCK
            if count % sync_every == 0:
                os.fsync(fd)
        os.fsync(fd)


def pack_headers(archive):
    """Without links, which rclone cannot make."""
    with tarfile.open(archive, "w") as tar:
        tar.add(HEADERS, "headers", filter=lambda item: item if item.isfile() or item.isdir()
                else None)


def untar(archive, directory):
    run("tar", "-xf", archive, "-C", directory)


def grep(tree):
    return len(run("grep", "-r", "EOWNERDEAD", ".", cwd=tree).stdout)


def find(tree):
    return run("find", ".", "-ls", cwd=tree).stdout.count("\n")


def postmark(directory, script):
    """Its default sizes and mix. It goes on after an error, which it prints."""
    script.write_text(f"set location {directory}\nset transactions 10000\nrun\nquit\n")
    result = run("postmark", script)
    assert not result.stderr and "Error" not in result.stdout, result.stderr + result.stdout
    return [line.split("(")[0] for line in result.stdout.splitlines() if "bytes" in line]


def empty(directory):
    shutil.rmtree(directory)
    directory.mkdir()
