"""Watches a tree with inotifywait, as a media server watches its library."""

import subprocess

from .processes import command_line
from .waiting import wait_until

_MARK = "end-of-events"


class Watch:
    def __init__(self, root, output):
        self._root = root
        self._output = output

    def __enter__(self):
        with open(self._output, "wb") as output:
            self._process = subprocess.Popen(
                command_line("inotifywait", "--monitor", "--recursive", "--format", "%e %w%f",
                             "--event", "create,modify,attrib,move,delete", self._root),
                stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        try:
            wait_until(lambda: "Watches established" in self._output.read_text(), "it watches")
        except BaseException:
            self.__exit__()
            raise
        self._taken = len(self._lines())
        return self

    def __exit__(self, *exception):
        self._process.kill()
        self._process.wait()

    def take(self):
        """The events since the last call, as "EVENT path". A mark shows that none is under way."""
        mark = f"{_MARK}-{self._output.name}"
        (self._root / mark).mkdir()
        (self._root / mark).rmdir()
        wait_until(lambda: f"DELETE,ISDIR {mark}" in self._lines()[self._taken:],
                   "the mark is seen")
        lines = self._lines()[self._taken:]
        self._taken += len(lines)
        return [line for line in lines if _MARK not in line]

    def _lines(self):
        return self._output.read_text().replace(f"{self._root}/", "").splitlines()
