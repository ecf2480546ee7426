"""What the daemon's calls have left unsynced, and damage to that part of the journal."""

import collections
import os

from harness.files import write_at

from .supervisor import SYNCS

_ON_CONTENTS = ("pwrite64", "pwritev64", "ftruncate64", "fallocate64")


class Ledger:
    """Counts a call as done once it is let through, so a synced byte is never damaged."""

    def __init__(self):
        self.calls = collections.Counter()
        self.syncs = collections.Counter()
        self._unsynced = collections.defaultdict(set)
        self._synced_sizes = {}
        self._unsynced_names = set()

    def note(self, call):
        self.calls[call.volume] += 1
        unsynced = self._unsynced[call.volume]
        if call.name in SYNCS:
            self.syncs[call.volume] += 1
            unsynced -= set(unsynced) if call.name == "syncfs" else {call.path}
            self._unsynced_names -= {path for path in self._unsynced_names
                                     if os.path.dirname(path) == call.path}
        elif call.name not in _ON_CONTENTS:
            if not (call.name.startswith("mkdir") and os.path.exists(call.path)):
                unsynced.add(os.path.dirname(call.path))
        elif not call.path.endswith("/spare"):
            unsynced.add(call.path)

        if call.on_journal and call.name == "openat64":
            self._synced_sizes[call.path] = 0
            self._unsynced_names.add(call.path)
        elif call.on_journal and call.name in SYNCS:
            self._synced_sizes[call.path] = os.path.getsize(call.path)
        elif call.on_journal and call.name == "unlinkat":
            self._synced_sizes.pop(call.path, None)
            unsynced.discard(call.path)

    def has_unsynced(self, volume):
        return bool(self._unsynced[volume])

    def tails(self):
        """(path, start, end) of what each journal file holds beyond its last sync, in order."""
        return [(path, synced, os.path.getsize(path))
                for path, synced in sorted(self._synced_sizes.items())
                if os.path.exists(path) and os.path.getsize(path) > synced]

    def tear(self, random):
        """The log ends in the middle of a write."""
        tails = self.tails()
        first = random.randrange(len(tails))
        for index, (path, start, end) in enumerate(tails[first:]):
            os.truncate(path, start if index else random.randrange(start, end))

    def garble(self, random):
        """The files have their length, and stale bytes in places."""
        for path, start, end in self.tails():
            offset = random.randrange(start, end)
            write_at(path, offset, random.randbytes(min(random.choice((1, 512)), end - offset)))

    def reorder(self, random):
        """Later writes arrived, and an earlier one or a whole new file did not."""
        path, start, end = self.tails()[0]
        if path in self._unsynced_names and random.random() < 0.5:
            os.unlink(path)
        else:
            write_at(path, start, bytes(random.randint(1, (end - start + 1) // 2)))
