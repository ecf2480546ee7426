"""Seeded random operations. A tiny pool of names makes collisions, swaps and cycles common."""

import os
import random
import stat

from . import syscalls
from .files import EXTENT
from .operations import Operation
from .tree import CLOCK_ERA

_NAMES = ("a", "b", "c", "d")
_MAX_DEPTH = 3
_SLOTS = 4
_XATTRS = ("user.x", "user.y", "trusted.z")
_WRITE_FLAGS = (0, 0, 0, os.O_APPEND, os.O_TRUNC, os.O_CREAT)
_CREATE_FLAGS = (os.O_CREAT, os.O_CREAT | os.O_EXCL, os.O_CREAT | os.O_TRUNC)
_OPEN_FLAGS = (os.O_RDWR, os.O_RDWR, os.O_RDWR | os.O_CREAT, os.O_RDWR | os.O_APPEND, os.O_RDONLY)
_FALLOCATE_MODES = (0, syscalls.FALLOC_KEEP_SIZE, syscalls.FALLOC_PUNCH_HOLE,
                    syscalls.FALLOC_PUNCH_HOLE, syscalls.FALLOC_ZERO_RANGE,
                    syscalls.FALLOC_ZERO_RANGE | syscalls.FALLOC_KEEP_SIZE)


class Generator:
    """Aims at what exists beneath `root`, so that most operations succeed.

    Each operation must be applied to `root` by `player` before the next is drawn. Paths and link
    targets are never absolute and hold no "..", so nothing leads out of the tree.
    """

    def __init__(self, seed, root, player):
        self._random = random.Random(seed)
        self._root = root
        self._player = player
        self._planned = []
        self._kinds = {}

    def __iter__(self):
        return self

    def __next__(self):
        if not self._planned:
            self._kinds = dict(self._walk(""))
            makers = [(self._create, 18), (self._remove, 11), (self._rename, 14),
                      (self._rotate, 2), (self._change_type, 2), (self._change_data, 17),
                      (self._change_attributes, 11), (self._inspect, 12), (self._open, 4),
                      (self._use_descriptor, 12 if self._player.slots else 0)]
            [maker] = self._random.choices(*zip(*makers))
            self._planned = [Operation(name, tuple(arguments)) for name, *arguments in maker()]
        return self._planned.pop(0)

    def _walk(self, directory):
        for name in sorted(os.listdir(self._root / directory)):
            path = os.path.join(directory, name)
            kind = stat.S_IFMT(os.lstat(self._root / path).st_mode)
            yield path, kind
            if kind == stat.S_IFDIR:
                yield from self._walk(path)

    def _one_of(self, *choices):
        return self._random.choice(choices)

    def _any_path(self):
        return "/".join(self._random.choices(_NAMES, k=self._random.randint(1, _MAX_DEPTH)))

    def _existing(self, *kinds):
        """Usually a path of one of these kinds; now and then one that may well fail."""
        luck = self._random.random()
        paths = [path for path, kind in self._kinds.items()
                 if not kinds or kind in kinds or luck < 0.12]
        return self._random.choice(paths) if paths and luck > 0.04 else self._any_path()

    def _place(self):
        """A name in an existing directory, usually a free one."""
        directories = ["", *(path for path, kind in self._kinds.items()
                             if kind == stat.S_IFDIR and path.count("/") < _MAX_DEPTH - 1)]
        paths = [os.path.join(directory, name) for directory in directories for name in _NAMES]
        free = [path for path in paths if path not in self._kinds]
        return self._random.choice(free if free and self._random.random() < 0.8 else paths)

    def _file(self):
        return self._existing(stat.S_IFREG)

    def _offset(self):
        edge = self._one_of(4096, EXTENT) * self._random.randint(1, 4)
        return self._one_of(0, edge, edge - 1, edge + 1, self._random.randrange(4 * EXTENT))

    def _size(self):
        return self._one_of(4096, EXTENT, *(self._random.randint(1, most)
                                            for most in (16, 600, 9000, 2 * EXTENT)))

    def _data(self):
        return self._offset(), self._random.getrandbits(32), self._size()

    def _mode(self):
        return self._random.randrange(0o1000) | self._one_of(0, 0, 0, stat.S_ISVTX)

    def _create(self):
        path = self._place()
        file = ("write", path, self._one_of(*_CREATE_FLAGS), *self._data())
        directory = ("mkdir", path, self._mode())
        link = ("link", self._existing(stat.S_IFREG, stat.S_IFLNK, stat.S_IFIFO), path)
        special = ("mknod", path, self._one_of(stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFREG) | 0o644)
        symlink = ("symlink", self._any_path(), path)
        return self._random.choices([file, directory, link, special, symlink], [6, 6, 3, 1, 1])

    def _removal(self, path):
        return ("rmdir" if self._kinds.get(path) == stat.S_IFDIR else "unlink", path)

    def _remove(self):
        path = self._existing()
        if self._random.random() < 0.1:
            return [(self._one_of("rmdir", "unlink"), path)]
        return [self._removal(path)]

    def _rename(self):
        flags = self._one_of(0, 0, 0, syscalls.RENAME_NOREPLACE, syscalls.RENAME_EXCHANGE)
        replace = flags == syscalls.RENAME_EXCHANGE or self._random.random() < 0.4
        return [("rename", self._existing(), self._existing() if replace else self._place(), flags)]

    def _rotate(self):
        """A swap or a longer cycle by way of a spare name."""
        spare = self._place()
        ring = [spare, *(self._existing() for _ in range(self._random.randint(2, 3))), spare]
        return [("rename", old, new, 0) for new, old in zip(ring, ring[1:])]

    def _change_type(self):
        path = self._existing()
        beneath = [other for other in self._kinds if other.startswith(path + "/")]
        removals = [self._removal(other) for other in reversed([path, *beneath])]
        if self._kinds.get(path) == stat.S_IFDIR:
            return [*removals, ("write", path, os.O_CREAT, *self._data())]
        return [*removals, ("mkdir", path, 0o755)]

    def _change_data(self):
        path = self._file()
        return self._random.choices([
            ("write", path, self._one_of(*_WRITE_FLAGS), *self._data()),
            ("truncate", path, self._offset()),
            ("fallocate", path, self._one_of(*_FALLOCATE_MODES), self._offset(), self._size()),
        ], [3, 1, 1])

    def _change_attributes(self):
        path, key = self._existing(), self._one_of(*_XATTRS)
        owner = (self._one_of(-1, 0, 1000, 1001) for _ in range(2))
        times = (self._random.randrange(CLOCK_ERA) for _ in range(2))
        return self._random.choices([
            ("chmod", path, self._mode()),
            ("chown", path, *owner),
            ("utimens", path, *times),
            ("setxattr", path, key, self._random.getrandbits(32), self._one_of(0, 5, 300),
             self._one_of(0, 0, 0, os.XATTR_CREATE, os.XATTR_REPLACE)),
            ("removexattr", path, key),
        ], [2, 2, 3, 4, 2])

    def _inspect(self):
        return self._random.choices([
            ("read", self._file(), self._offset(), self._size()),
            ("stat", self._existing()),
            ("listdir", self._one_of(".", self._existing(stat.S_IFDIR))),
            ("readlink", self._existing(stat.S_IFLNK)),
            ("getxattr", self._existing(), self._one_of(*_XATTRS)),
            ("listxattr", self._existing()),
        ], [6, 3, 2, 1, 1, 1])

    def _open(self):
        path = self._file()
        opening = ("open", self._random.randrange(_SLOTS), path, self._one_of(*_OPEN_FLAGS))
        return self._one_of([opening], [opening], [opening, ("unlink", path)])

    def _use_descriptor(self):
        slot = self._one_of(*sorted(self._player.slots))
        return self._random.choices([
            ("pwrite", slot, *self._data()),
            ("pread", slot, self._offset(), self._size()),
            ("ftruncate", slot, self._offset()),
            ("fchmod", slot, self._mode()),
            ("fstat", slot),
            ("fsync", slot),
            ("close", slot),
        ], [4, 4, 1, 1, 2, 1, 1])
